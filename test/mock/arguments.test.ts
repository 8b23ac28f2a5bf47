import { describe, expect, test } from 'vitest';
import { ANY, skipIfIncapable } from '../../src/index.js';
import { bothWays, dnsQuery, fixture, forgive } from '../support/bpf.js';

skipIfIncapable();

/** What each program calls. */
const CALLS = {
  pass_scalars: ['scalars'],
  pass_pointers: ['pointers'],
  pass_map: ['with_map'],
  edit_stack: ['edit', 'inspect'],
  results: ['narrow', 'broad'],
  from_xdp: ['see_xdp'],
};
const callsOf = (program: string) =>
  CALLS[program] ?? { edit: ['edit'], from: ['see_skb'], note: ['note'] }[program.split('_')[0]];
const FLOW = { address: 0x0a000001, port: 80, flag: 1, level: 5, name: 'web' };

describe.each(bothWays(fixture('calls')))('from $from', ({ from, open }) => {
  const spec = open();
  const load = (...programs: string[]) => spec.load({ mock: programs.flatMap(callsOf), programs });

  test('scalars keep their width and sign', () => {
    const { programs, mocks } = load('pass_scalars');
    mocks.scalars.expect(-3, 65535n, -(2 ** 40), true, 'LOUD');
    programs.pass_scalars.run();
    expect(mocks.scalars.mock.calls).toEqual([[-3, 65535, -(2n ** 40n), true, 1]]);
  });

  test('pointers are recorded with what they pointed to at the call', () => {
    const { programs, mocks } = load('pass_pointers');
    mocks.pointers.expect({ ...FLOW, address: '10.0.0.1' }, 9, 'hello', ANY, [1, 2]);
    mocks.pointers.expect(
      expect.objectContaining({ port: 80 }),
      { value: 9 },
      expect.stringMatching(/^h/),
      expect.any(BigInt),
      ANY,
    );
    mocks.pointers.expect(null, null, null, null, null);
    for (const mark of [0, 0, 1]) programs.pass_pointers.run({ ctx: { mark } });
    expect(mocks.pointers.mock.calls[0]).toEqual([FLOW, { value: 9 }, 'hello', expect.any(BigInt), [1, 2]]);
    expect(mocks.pointers).toHaveBeenLastCalledWith(null, null, null, null, null);
  });

  test.each([
    [0, { ...FLOW, level: 4 }, /flow\.level: 4\n.*flow\.level: 5/],
    [0, { port: 80 }, /flow\.address: 0\n/],
    [0, null, /flow: null/],
    [1, 8, /count: 8\n.*count: 9/],
    [1, expect.not.objectContaining({ value: 9n }), /count/],
    [0, expect.not.objectContaining({ address: '10.0.0.1' }), /flow/],
    [2, 'hell', /text: "hell"/],
    [3, null, /other: null/],
    [4, [1], /pair\[1\]: 0/],
  ])('a wrong argument %i, %o, is shown', (index, wrong, message) => {
    const bpf = load('pass_pointers');
    bpf.mocks.pointers.expect(...Array(5).fill(ANY).with(index, wrong));
    expect(() => bpf.programs.pass_pointers.run()).toThrow(message);
    forgive(bpf);
  });

  test('a null pointer is not a struct of zeros', () => {
    const bpf = load('pass_pointers');
    bpf.mocks.pointers.expect({}, ANY, ANY, ANY, ANY);
    expect(() => bpf.programs.pass_pointers.run({ ctx: { mark: 1 } })).toThrow(/\+ +flow: null/);
    forgive(bpf);
  });

  test('an expectation that no call could meet is refused at once', () => {
    const { mocks } = load('pass_scalars', 'pass_pointers');
    expect(() => mocks.scalars.expect(128, ANY, ANY, ANY, ANY)).toThrow(/small: 128 is out of range/);
    expect(() => mocks.pointers.expect({ prot: 1 }, ANY, ANY, ANY, ANY)).toThrow(/Did you mean port/);
    expect(() => mocks.scalars.expect(undefined, ANY, ANY, ANY, ANY)).toThrow(/small: undefined/);
    expect(() => mocks.scalars.expect(1)).toThrow(/takes 5 arguments/);
  });

  test('a map is recorded by name, also where one call takes either of two', () => {
    const { programs, mocks, maps } = load('pass_map');
    mocks.with_map.expect('ports');
    mocks.with_map.expect(maps.flows);
    for (const mark of [0, 1]) programs.pass_map.run({ ctx: { mark } });
    expect(mocks.with_map.mock.calls).toEqual([['ports'], ['flows']]);
  });

  test('an output that the caller left unset reads as zero', () => {
    const { programs, mocks } = load('edit_unset');
    mocks.edit.expect({}).times(50);
    for (let i = 0; i < 50; i++) programs.edit_unset.run();
  });

  test('results keep their width and sign', () => {
    const { programs, mocks, variables } = load('results');
    mocks.narrow.expect().returns(-128);
    mocks.broad.expect().returns(2n ** 64n - 2n);
    programs.results.run();
    expect([variables.narrow_result.get(), variables.broad_result.get()]).toEqual([-128n, 2n ** 64n - 2n]);
    expect(() => mocks.narrow.mockReturnValue(128)).toThrow(/result of narrow\(\): 128 is out of range/);
  });

  test('each type of program shows the context that it can see', () => {
    const { programs, mocks } = load('from_tc', 'from_socket', 'from_lwt', 'from_dissector');
    mocks.see_skb.mockReturnValue(100);
    const run = (name: string, ctx?: object) => programs[name].run({ data: dnsQuery(), ctx }).retval;
    const retvals = [
      run('from_tc', { mark: 4 }),
      run('from_socket', { mark: 5 }),
      run('from_lwt'),
      run('from_dissector'),
    ];
    const [[tc], [socket], [lwt], [dissector]] = mocks.see_skb.mock.calls as any;
    expect(retvals).toEqual([142, 128, 128, 100]);
    expect(tc).toMatchObject({ len: 42, mark: 4, protocol: 8, tc_classid: 0, data: dnsQuery() });
    expect(socket).toMatchObject({ len: 28, mark: 5, data: dnsQuery().slice(14) });
    expect(['tc_classid' in socket, lwt.len, dissector]).toEqual([false, 28, { data: dnsQuery() }]);
  });

  test('an XDP context has the whole packet, fragments included', () => {
    const { programs, mocks } = load('from_xdp');
    const data = Uint8Array.from({ length: 9000 }, (_, i) => i % 251);
    mocks.see_xdp.expect({ ingress_ifindex: 1, data });
    programs.from_xdp.run({ data });
  });

  test('one mock serves programs of different types, in order', () => {
    const { programs, mocks } = load('note_tc', 'note_xdp', 'note_raw');
    for (const n of [3, 1, 2]) mocks.note.expect(null, n).returns(n * 10);
    expect(['note_raw', 'note_tc', 'note_xdp'].map((name) => programs[name].run().retval)).toEqual([30, 10, 20]);
  });

  describe('sets', () => {
    test('writes only the given fields on the stack, bit fields too', () => {
      const { programs, mocks, variables } = load('edit_stack');
      mocks.edit.expect(ANY).sets({ flow: { level: 2, name: 'n' } });
      mocks.edit
        .expect(ANY)
        .sets({ flow: { port: 443 } })
        .returns(5);
      mocks.edit.expect(ANY);
      mocks.inspect.mockReturnValue(0);
      const old = { address: 0x01000000, port: 0x0200, flag: 1, level: 5, name: 'old' };
      const after = () => [programs.edit_stack.run().retval, variables.kept.get()];
      expect([after(), after(), after()]).toEqual([
        [0, { ...old, level: 2, name: 'n' }],
        [5, { ...old, port: 443 }],
        [0, old],
      ]);
    });

    test('writes in a map value, and not through null', () => {
      const { programs, mocks, maps } = load('edit_value');
      maps.flows.set(1, FLOW);
      mocks.edit
        .expect(ANY)
        .sets({ flow: { port: 1 } })
        .times(2);
      programs.edit_value.run({ ctx: { mark: 1 } });
      expect(maps.flows.get(1)).toEqual({ ...FLOW, port: 1 });
      expect(() => programs.edit_value.run({ ctx: { mark: 2 } })).toThrow(/flow of edit\(\).*null pointer/);
    });

    test('writes in the packet', () => {
      const { programs, mocks } = load('edit_packet');
      mocks.edit.expect(ANY).sets({ flow: { port: 0xabcd } });
      expect(programs.edit_packet.run({ data: dnsQuery() }).data).toEqual(dnsQuery().with(4, 0xab).with(5, 0xcd));
    });

    test('writes a scalar, and a field of the context', () => {
      const { programs, mocks } = load('pass_pointers', 'from_tc');
      mocks.pointers.expect(ANY, ANY, ANY, ANY, ANY).sets({ count: 77 });
      mocks.see_skb.expect(ANY).sets({ skb: { mark: 6 } });
      expect([programs.pass_pointers.run().retval, programs.from_tc.run().ctx.mark]).toEqual([77, 6]);
    });

    test('writes several elements where the pointer is to one', () => {
      const { programs, mocks, variables } = spec.load({ mock: ['fill'], programs: ['fill_mac'] });
      mocks.fill.expect(0).sets({ mac: Uint8Array.of(1, 2, 3, 4, 5, 6) });
      programs.fill_mac.run();
      expect(variables.mac).toHold('01:02:03:04:05:06');
    });

    test('refuses what cannot be written', () => {
      const bpf = load('edit_stack', 'pass_pointers');
      const call = bpf.mocks.pointers.expect(ANY, ANY, ANY, ANY, ANY);
      expect(() => bpf.mocks.inspect.expect(ANY).sets({ flow: {} })).toThrow(/points to a constant/);
      expect(() => call.sets({ flwo: {} })).toThrow(/Did you mean flow/);
      // Only the C shows what its caller passes for the `void *`.
      expect(() => call.sets({ other: 1 })).toThrow(from === 'source' ? /__u16\[2\] takes/ : /no known type/);
      expect(() => call.sets({ count: ANY })).toThrow(/cannot be written/);
      forgive(bpf);
    });
  });
});
