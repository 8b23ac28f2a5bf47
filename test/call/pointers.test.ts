/** What `call` takes for a pointer, to any depth. */
import { describe, expect, test } from 'vitest';
import { VerifierError, as, openSpec, skipIfIncapable } from '../../src/index.js';
import { dnsQuery } from '../support/bpf.js';
import { thrownBy } from '../support/scratch.js';

skipIfIncapable();

const spec = openSpec(new URL('./pointers.bpf.c', import.meta.url));
// prettier-ignore
const call = [
  'find_ip', 'age', 'judge', 'port_of', 'tally_up', 'strip', 'refresh', 'queue_of', 'packets_in', 'first_word',
  'byte_before', 'first_port', 'room_in', 'apply', 'weight_of', 'skip_one', 'by_value', 'add_to', 'opaque', 'longest',
  'second', 'put_before', 'count_bulky',
];
const { functions, maps } = spec.load({ call, programs: [] });
const TTL = 22;

describe('a member of a struct', () => {
  test('takes the context', () => {
    expect(functions.find_ip({ frame: { data: dnsQuery() } })).toBe(0);
    expect(functions.find_ip({ frame: { data: dnsQuery().slice(0, 33) } })).toBe(-1);
  });

  test('reads as the header or the rest of the packet that the function points it to', () => {
    const journey: any = { frame: { data: dnsQuery() } };
    functions.find_ip(journey);
    expect(journey).toMatchObject({ first: dnsQuery(), last: null, ip: { ttl: 64 } });
  });

  test('takes a subarray of the packet, which the call updates', () => {
    const data = dnsQuery();
    const journey = { frame: { data }, ip: data.subarray(14) };
    expect(functions.age(journey)).toBe(63);
    expect(journey.frame.data[TTL]).toBe(63);
  });

  test('still points into the packet in the next call', () => {
    const journey = { frame: { data: dnsQuery() } };
    functions.find_ip(journey);
    functions.age(journey);
    functions.age(journey);
    expect(journey.frame.data[TTL]).toBe(62);
  });

  test('passes on a change that the test made to a header between calls', () => {
    const journey: any = { frame: { data: dnsQuery() } };
    functions.find_ip(journey);
    journey.ip.ttl = 9;
    expect(functions.age(journey)).toBe(8);
  });

  test('follows a packet that the function moves', () => {
    const journey: any = { frame: { data: Uint8Array.of(1, 2, 3, 4, ...dnsQuery()) } };
    functions.strip(journey);
    expect(journey).toMatchObject({ first: dnsQuery(), ip: { ttl: 64 } });
  });

  test('takes a struct that has pointers itself, and updates what those lead to', () => {
    const totals = { packets: 4 };
    expect(functions.judge({ ip: { ttl: 1 }, policy: { least_ttl: 2, totals } })).toBe(1);
    expect(totals).toEqual({ packets: 5, bytes: 0n });
  });

  test('takes a map', () => {
    maps.other_ports.set(2, 8080);
    const journey = { table: maps.other_ports };
    expect(functions.port_of(journey, 2)).toBe(8080);
    expect(journey.table).toBe(maps.other_ports);
  });

  test('of no type takes the struct that the C puts there', () => {
    const tally = { packets: 1 };
    functions.tally_up({ tally });
    expect(tally.packets).toBe(2);
  });

  test('may point to a member of another struct', () => {
    const scratch = { own: { packets: 7 } };
    expect(functions.tally_up({ tally: scratch.own, scratch })).toBe(8);
    expect(scratch.own.packets).toBe(8);
  });

  test('that is passed by value still leads somewhere', () => {
    const totals = { packets: 1 };
    expect(functions.by_value({ least_ttl: 10, totals })).toBe(12);
    expect(totals.packets).toBe(2);
  });

  test('that is checked against the end of the packet takes no object', () => {
    expect(() => functions.age({ frame: {}, ip: { ttl: 1 } })).toThrow(/journey\.ip: .* takes a packet, or a subarray/);
  });

  test('cannot be followed from a struct that is larger than the stack', () => {
    expect(() => functions.count_bulky({ totals: {} })).toThrow('bulky does not fit on the stack');
  });

  test('that is left out is named when the function needs it', () => {
    const error = thrownBy(() => functions.judge({ ip: { ttl: 1 }, policy: {} }));
    expect(error).toBeInstanceOf(VerifierError);
    expect(error.message).toMatch(/null was given for .*journey\.policy\.totals/);
  });
});

describe('objects that point to each other', () => {
  test('may form a circle', () => {
    const first: any = { weight: 1 };
    first.next = { weight: 10, next: first };
    expect(functions.weight_of(first)).toBe(12);
  });

  test('follow a pointer that the function changes', () => {
    const third = { weight: 3 };
    const first = { next: { next: third } };
    functions.skip_one(first);
    expect(first.next).toBe(third);
  });

  test('may be a result, which reads as a value', () => {
    expect(functions.second({ next: { weight: 5, next: {} } })).toMatchObject({ weight: 5 });
  });

  test('share their memory if one is given twice', () => {
    const both = { value: 4 };
    expect(functions.add_to(both, both)).toBe(8);
  });

  test('may be strings in an array', () => {
    expect(functions.longest(['A', 'xB'])).toBe(65 + 66);
  });
});

describe('a void pointer', () => {
  test('takes the context if its callers pass that, whatever its name', () => {
    expect(functions.queue_of({ ctx: { rx_queue_index: 0 } })).toBe(0);
  });

  test('takes a struct if its callers pass that, even if it is named ctx', () => {
    expect(functions.packets_in({ packets: 2 })).toBe(3);
  });

  test('takes any of the structs that its callers pass, by its fields', () => {
    expect([functions.first_word({ tag: 5 }), functions.first_word({ packets: 6 })]).toEqual([5, 6]);
  });

  test('asks for as() where the fields fit several', () => {
    expect(() => functions.first_word({})).toThrow(
      /its callers pass struct \w+, struct \w+ or struct \w+\. Name its type/,
    );
  });

  test('takes what as() names, and updates it', () => {
    const totals = { packets: 1 };
    functions.opaque(as('totals', totals));
    expect(totals.packets).toBe(2);
  });

  test('takes no type that the file lacks', () => {
    expect(() => functions.opaque(as('total', {}))).toThrow(/thing: .*no type named total\. Did you mean totals/);
  });

  test('takes a map, and no bytes, if its callers pass one', () => {
    maps.ports.set(0, 53);
    expect(functions.first_port(maps.ports)).toBe(53);
    expect(() => functions.first_port(new Uint8Array(8))).toThrow(/table: .* is no map.* such as maps\.ports/);
  });
});

describe('the ends of a packet', () => {
  test('may have any names', () => {
    expect([functions.byte_before(Uint8Array.of(7), null), functions.byte_before(new Uint8Array(), null)]).toEqual([
      7, -1,
    ]);
  });

  test('may be passed by reference', () => {
    const from = { value: dnsQuery() };
    expect(functions.refresh({}, from, { value: null })).toBe(40);
    expect(from.value).toEqual(dnsQuery().slice(2));
  });
});

describe('pointers into one buffer', () => {
  test('keep their distance', () => {
    const buffer = new Uint8Array(10);
    expect(functions.room_in(buffer.subarray(2), buffer.subarray(9))).toBe(7);
  });

  test('take null for its end', () => {
    expect(functions.room_in(new Uint8Array(10), null)).toBe(10);
  });

  test('move with the function from call to call', () => {
    const buffer = new Uint8Array(8);
    const cursor = { value: buffer.subarray(8) };
    const results = ['cat', 'bin', 'usr'].map((part) => functions.put_before(buffer, cursor, part, 3));
    expect(results).toEqual([0, 0, -1]);
    expect(new TextDecoder().decode(cursor.value)).toBe('/bin/cat');
  });
});

describe('a pointer to a function', () => {
  test('takes one that callers pass, or any other of its type', () => {
    expect([functions.apply('twice', 3), functions.apply('negated', 3)]).toEqual([14, 2]);
  });

  test('takes none of another type', () => {
    expect(() => functions.apply('opaque', 3)).toThrow(/step: "opaque" is not .* 'twice' or 'negated'/);
  });
});

test('a function that needs a constant takes those that its callers pass', () => {
  const { copy } = spec.load({ call: ['copy'], programs: [] }).functions;
  const to = new Uint8Array(8);
  copy(to, 'abcdefgh', 4);
  expect(new TextDecoder().decode(to)).toBe('abcd\0\0\0\0');
  expect(() => copy(to, 'abcdefgh', 5)).toThrow(/size: 5 is not [48] or [48]/);
});
