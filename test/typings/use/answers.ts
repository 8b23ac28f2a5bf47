/** Answers that hold pointers, and mocks of what a file only declares. */
import { ANY, as } from 'ebpftest';
import declared from './declared.bpf.c';
import pointers from './pointers.bpf.c';

const { mocks, maps } = pointers.load({
  mock: ['prepare', 'parse_eth', 'size_of', 'rules_for'],
  follow: ['job.tally'],
});
const data = new Uint8Array(40);

mocks.prepare.expect({ tally: { seen: 1 } }, ANY).sets({ job: { tally: { seen: 2 }, frame: {}, table: maps.tallies } });
mocks.parse_eth.expect(ANY, ANY, ANY).sets({ eth: data.subarray(0), cursor: { pos: data.subarray(14) } });
mocks.parse_eth.expect(ANY, ANY, ANY).sets({ eth: { h_proto: 0x0800 } });
mocks.size_of.expect(ANY, ANY).sets({ out: as('tally', { seen: 1 }) });
mocks.rules_for.mockReturnValue({ most: 1, tally: { seen: 2 } });
// @ts-expect-error: a struct is not a string
mocks.prepare.expect(ANY, ANY).sets({ job: 'ready' });

declared.load({ mock: ['now', 'roll', 'find_route'] }).mocks.now.mockReturnValue(1n);
