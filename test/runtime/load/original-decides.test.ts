import fc from 'fast-check';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { VerifierError, openSpec, skipIfIncapable } from '../../../src/index.js';
import { GPL, cFile } from '../../support/bpf.js';
import { thrownBy } from '../../support/scratch.js';

skipIfIncapable();

const spec = openSpec(new URL('./lacks.bpf.c', import.meta.url));

afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
});

describe('what the kernel lacks', () => {
  test.each([
    { program: 'needs_field', mock: 'read_field', reason: /lacks struct task_struct\.absent_field/ },
    { program: 'needs_helper', mock: 'call_helper', reason: /lacks .*4000/ },
  ])('leaves $program unchecked once it is mocked away', ({ program, mock, reason }) => {
    const { programs } = spec.load({ programs: [program, 'sound'], mock: [mock] });
    expect(programs[program].unchecked).toMatch(reason);
    expect(programs.sound.unchecked).toBeUndefined();
  });

  test.each(['needs_field', 'needs_helper'])('stops %s, with no blame on a mock of something else', (program) => {
    const error = thrownBy(() => spec.load({ programs: [program, 'sound'], mock: ['index_of'] }));
    expect(error).toBeInstanceOf(VerifierError);
    expect(error.message).not.toContain('mock of');
  });

  test('is one line of notice, however often the program is loaded', () => {
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
    const own = openSpec(cFile(`${GPL}SEC("tp_btf/absent") int aimless(void *ctx) { return 0; }`));
    own.load();
    own.load();
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/^ebpftest: .*aimless\(\).*tp_btf\/absent\.$/)]]);
  });

  test('fails under EBPFTEST_STRICT', () => {
    vi.stubEnv('EBPFTEST_STRICT', '1');
    expect(thrownBy(() => spec.load({ programs: ['needs_field'], mock: ['read_field'] })).code).toBe('ERR_UNCHECKED');
  });
});

describe('a bug that a mock would hide', () => {
  const options = { programs: ['overruns'], mock: ['index_of'] };

  test('is found under the constants of each load, whatever the cache holds', () => {
    expect(spec.load(options).programs.overruns.unchecked).toBeUndefined();
    expect(() => spec.load({ ...options, variables: { wanted: 1 } })).toThrow(VerifierError);
  });

  test('is placed in the C, with the way to skip the check', () => {
    const { message } = thrownBy(() => spec.load({ ...options, variables: { wanted: 1 } }));
    expect(message).toMatch(/lacks\.bpf\.c:\d+/);
    expect(message).toContain('checkOriginal: false');
  });

  test('is let through by checkOriginal: false, and unchecked says so', () => {
    const { programs } = spec.load({ ...options, variables: { wanted: 1 }, checkOriginal: false });
    expect(programs.overruns.unchecked).toContain('checkOriginal');
  });
});

test('a load with nothing rewritten is checked, even with checkOriginal: false', () => {
  expect(spec.load({ programs: ['sound'], checkOriginal: false }).programs.sound.unchecked).toBeUndefined();
});

describe('generated programs with planted bugs', () => {
  /** Each has a sound form and a faulty one, and what a test might replace in it. */
  const PIECES = [
    {
      names: ['find', 'bpf_map_lookup_elem'],
      sound: '{ __u32 *rule = find(sum); if (rule) sum += *rule; }',
      faulty: 'sum += *find(sum);',
    },
    { names: ['bucket'], sound: 'sum += table[bucket(ctx) & 3];', faulty: 'sum += table[bucket(ctx)];' },
    {
      names: ['push', 'bpf_xdp_adjust_head'],
      sound: '{ CHECKED(data); sum += *data; push(ctx); }',
      faulty: '{ CHECKED(data); push(ctx); sum += *data; }',
    },
    { names: ['send'], sound: 'sum += send(0);', faulty: 'sum += send(1);' },
    {
      names: ['fill', 'bpf_probe_read_kernel'],
      sound: '{ char room[8]; fill(room, 8); sum += room[0]; }',
      faulty: '{ char room[8]; fill(room, 480); sum += room[0]; }',
    },
  ];
  const PARTS = `${GPL}
    struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 4); __type(key, __u32); __type(value, __u32); } rules SEC(".maps");
    __u32 table[4];
    #define CHECKED(p) volatile __u8 *p = (void *)(long)ctx->data; if ((void *)(p + 1) > (void *)(long)ctx->data_end) return 0
    static __u32 *find(__u32 key) { return bpf_map_lookup_elem(&rules, &key); }
    static __u32 bucket(struct xdp_md *ctx) { return ctx->rx_queue_index; }
    static int push(struct xdp_md *ctx) { return bpf_xdp_adjust_head(ctx, -4); }
    static __always_inline int send(int peer) { return peer ? bpf_redirect_peer(1, 0) : 0; }
    static __always_inline int fill(char *to, int size) { return bpf_probe_read_kernel(to, size, 0); }
    static __u32 fake_bucket(struct xdp_md *ctx) { return 0; }
  `;

  // One file, so that there is one build for each mix of roles. Program n has the bug of piece n.
  const body = (bug: number) => PIECES.map(({ sound, faulty }, index) => (index === bug ? faulty : sound)).join('\n');
  const programs = [-1, ...PIECES.keys()].map(
    (bug) =>
      `SEC("xdp") int p${bug + 1}(struct xdp_md *ctx) { __u32 sum = ctx->ingress_ifindex; ${body(bug)} return sum; }`,
  );
  const generated = openSpec(cFile(PARTS + programs.join('\n')));

  const firstLine = ({ message }: Error) => message.split('\n')[0];

  test('the sound one loads', () => {
    expect(generated.load({ programs: ['p0'] }).programs.p0.unchecked).toBeUndefined();
  });

  test('each is refused with any mix of mock, spy, fake and call, as it is plainly', () => {
    const choice = ({ names }: (typeof PIECES)[number]) =>
      fc.tuple(fc.constantFrom(...names), fc.constantFrom('mock', 'mock', 'spy', 'call', 'fake', 'none'));
    const property = fc.property(fc.tuple(...PIECES.map(choice)), (choices) => {
      const named = (role: string) => choices.filter(([, own]) => own === role).map(([name]) => name);
      const options = {
        mock: named('mock'),
        spy: named('spy'),
        call: named('call').filter((name) => !name.startsWith('bpf_') && name !== 'send' && name !== 'fill'),
        fake: named('fake').includes('bucket') ? { bucket: 'fake_bucket' } : {},
      };
      for (const index of PIECES.keys()) {
        const programs = [`p${index + 1}`];
        const plain = thrownBy(() => generated.load({ programs }));
        const rewritten = thrownBy(() => generated.load({ programs, ...options }));
        expect(rewritten, rewritten.message).toBeInstanceOf(VerifierError);
        expect(firstLine(rewritten)).toBe(firstLine(plain));
      }
    });
    fc.assert(property, { seed: 1, numRuns: 8, endOnFailure: true });
  });
});

test('a section that is one slip from a known one fails under EBPFTEST_STRICT', () => {
  vi.stubEnv('EBPFTEST_STRICT', '1');
  const slipped = openSpec(cFile('SEC("cgroup_skb/egres") int out(struct __sk_buff *skb) { return 1; }'));
  expect(() => slipped.load()).toThrow('Did you mean cgroup_skb/egress?');
});
