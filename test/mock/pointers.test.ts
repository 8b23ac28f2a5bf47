import { describe, expect, test } from 'vitest';
import { ANY, MockError, as, openSpec, skipIfIncapable } from '../../src/index.js';
import { forgive } from '../support/bpf.js';

skipIfIncapable();
const spec = openSpec(new URL('./pointers.bpf.c', import.meta.url));
const counting = (length: number) => Uint8Array.from({ length }, (_, i) => i);

describe('a mock of the function that fills a struct of pointers', () => {
  const load = () => spec.load({ mock: ['prepare'], programs: ['work'] });

  test('can fail', () => {
    const { programs, mocks } = load();
    mocks.prepare.mockReturnValue(0);
    expect(programs.work.run().retval).toBe(-1);
  });

  test('can give it a value, the context and a map, and fail the next time', () => {
    const { programs, mocks, maps } = load();
    maps.tallies.set(0, { dropped: 20 });
    mocks.prepare
      .expect(ANY, ANY)
      .sets({ job: { tally: { seen: 2 }, frame: {}, table: maps.tallies } })
      .returns(1);
    mocks.prepare.expect(ANY, ANY).returns(0);
    expect([0, 1].map(() => programs.work.run({ data: counting(30) }).retval)).toEqual([3023, -1]);
  });

  test('can hand on its own argument from an implementation', () => {
    const { programs, mocks, maps } = load();
    mocks.prepare.mockImplementation(
      (job: any, frame: any) => (Object.assign(job, { frame, tally: {}, table: maps.tallies }), 1),
    );
    expect(programs.work.run({ data: counting(30) }).retval).toBe(3001);
  });

  test('is told what is missing if it succeeds and leaves the struct empty', () => {
    const { programs, mocks } = load();
    mocks.prepare.mockReturnValue(1);
    expect(() => programs.work.run()).toThrow(/prepare\(\) that returns 1\.\n.*maps in sets\(\), or .* a failure/);
  });

  test('cannot make up a context', () => {
    const bpf = load();
    const expectation = bpf.mocks.prepare.expect(ANY, ANY);
    expect(() => expectation.sets({ job: { frame: { rx_queue_index: 1 } } })).toThrow(/job\.frame.*Give \{\}/);
    forgive(bpf);
  });
});

test('sets() writes through pointers that the program has set, and only the given fields', () => {
  const { programs, mocks } = spec.load({ mock: ['visit'], programs: ['travel'] });
  mocks.visit.expect(ANY).sets({ trip: { rules: { tally: { seen: 3 } } } });
  expect(programs.travel.run().retval).toBe(31);
});

test('a result may point to a value that points to another', () => {
  const { programs, mocks } = spec.load({ mock: ['rules_for'], programs: ['deep'] });
  mocks.rules_for.mockReturnValue({ most: 40, tally: { seen: 2 } });
  expect(programs.deep.run().retval).toBe(42);
});

describe('follow', () => {
  const follow = ['trip.rules', 'rules.tally', 'trip.frame', 'trip.label'];
  const load = (role = 'spy') => spec.load({ [role]: ['visit'], programs: ['travel'], follow });

  test('records what pointers point to at the moment of the call', () => {
    const { programs, mocks } = load();
    programs.travel.run({ data: counting(20) });
    expect(mocks.visit.mock.calls[0][0]).toMatchObject({
      rules: { most: 9, tally: { seen: 6, dropped: 1 } },
      frame: { data: counting(20) },
      label: 'east',
    });
  });

  test('lets an expectation speak of them', () => {
    const { programs, mocks } = load('mock');
    mocks.visit.expect({ frame: ANY, label: 'east', rules: { most: 9, tally: { seen: 6, dropped: 1 } } });
    expect(programs.travel.run().retval).toBe(61);
  });

  test('names the field that differs behind them', () => {
    const bpf = load('mock');
    bpf.mocks.visit.expect(expect.objectContaining({ rules: { most: 9, tally: { seen: 5, dropped: 1 } } }));
    expect(() => bpf.programs.travel.run()).toThrow(/trip\.rules\.tally\.seen: 5/);
    forgive(bpf);
  });

  test("passes an implementation's changes behind them to the program", () => {
    const { programs, mocks } = load('mock');
    mocks.visit.mockImplementation((trip: any) => void (trip.rules.tally.seen += 2));
    expect(programs.travel.run().retval).toBe(81);
  });

  test('refuses a name that no recorded struct has', () => {
    expect(() => spec.load({ spy: ['visit'], programs: ['travel'], follow: ['trip.rule'] })).toThrow(
      'Did you mean trip.rules',
    );
  });
});

describe('a mock of a parser', () => {
  const stamping = () => {
    const { programs, mocks } = spec.load({ mock: ['parse_eth'], programs: ['stamp'] });
    const data = counting(40);
    mocks.parse_eth.expect(ANY, ANY, ANY).sets({ eth: data.subarray(4), cursor: { pos: data.subarray(30) } });
    return programs.stamp.run({ data });
  };

  test('moves a cursor to a subarray of the packet', () => {
    expect(stamping().retval).toBe(30);
  });

  test('hands out a header that lies in the packet', () => {
    expect(stamping().data[4]).toBe(0xaa);
  });

  test('can succeed where only its check guards the packet, and fail on a short one', () => {
    const { programs, mocks } = spec.load({ mock: ['has_room'], programs: ['twentieth'] });
    mocks.has_room.mockReturnValueOnce(1).mockReturnValueOnce(0);
    expect([20, 14].map((length) => programs.twentieth.run({ data: counting(length) }).retval)).toEqual([22, -1]);
  });

  test('cannot succeed on a packet that the caller would read beyond', () => {
    const { programs, mocks } = spec.load({ mock: ['has_room'], programs: ['twentieth'] });
    mocks.has_room.mockReturnValue(1);
    expect(() => programs.twentieth.run({ data: counting(19) })).toThrow('a packet of at least 20 bytes');
  });

  const sizing = () => spec.load({ mock: ['header_size'], programs: ['version'] });

  test('loads though its caller survives no placeholder', () => {
    const { programs, mocks } = sizing();
    mocks.header_size.mockReturnValue(18n);
    expect(programs.version.run({ data: counting(40) }).retval).toBe(31);
  });

  test('takes its answer from an implementation then too, in one run', () => {
    const { programs, mocks, variables } = sizing();
    mocks.header_size.mockImplementation(() => 14n);
    expect([programs.version.run({ data: counting(40) }).retval, variables.finished.get()]).toEqual([27, 1]);
  });

  test('fails a call that it has no answer for', () => {
    expect(() => sizing().programs.version.run()).toThrow(MockError);
  });
});

test('a socket lookup answers with the fields of a bpf_sock', () => {
  const { programs, mocks } = spec.load({ mock: ['bpf_sk_lookup_tcp', 'bpf_sk_release'], programs: ['state_of'] });
  mocks.bpf_sk_lookup_tcp.mockReturnValue({ state: 10 });
  mocks.bpf_sk_release.mockReturnValue(0);
  expect(programs.state_of.run().retval).toBe(10);
});

describe('a void pointer', () => {
  test('is recorded as its address', () => {
    const { programs, mocks } = spec.load({ spy: ['size_of'], programs: ['weigh'] });
    programs.weigh.run();
    expect(mocks.size_of.mock.calls).toEqual([[expect.any(BigInt), expect.any(BigInt)]]);
  });

  test('is recorded as what its callers pass, with follow', () => {
    const { programs, mocks } = spec.load({
      spy: ['size_of'],
      programs: ['weigh'],
      follow: ['size_of.frame', 'size_of.out'],
    });
    programs.weigh.run({ data: counting(60) });
    expect(mocks.size_of.mock.calls).toMatchObject([[{ len: 60 }, { seen: 0, dropped: 3 }]]);
  });

  test.each([
    { what: 'the struct that its callers pass', out: { seen: 20 } },
    { what: 'a type named with as()', out: as('__u32', 20) },
  ])('takes $what in sets()', ({ out }) => {
    const { programs, mocks } = spec.load({ mock: ['size_of'], programs: ['weigh'] });
    mocks.size_of.expect(ANY, ANY).sets({ out });
    expect(programs.weigh.run().retval).toBe(23);
  });
});
