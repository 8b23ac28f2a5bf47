import { expect, test } from 'vitest';
import { VerifierError, openSpec, skipIfIncapable } from '../../../src/index.js';
import { HOOKS } from '../../../src/kernel/program-types.js';
import { cFile } from '../../support/bpf.js';
import { thrownBy } from '../../support/scratch.js';
import { tracer } from '../run/made-up/support.js';

skipIfIncapable();

const spec = tracer(`
const volatile int verdict = 1;
SEC("cgroup/connect4") int decides(struct bpf_sock_addr *ctx) { return verdict; }
SEC("cgroup/connect4") int wrong_family(struct bpf_sock_addr *ctx) { return !ctx->user_ip6[0]; }
SEC("cgroup/dev") int writes(struct bpf_cgroup_dev_ctx *ctx) { ctx->major = 1; return 1; }
SEC("kprobe") int BPF_KPROBE(follows, struct file *file) { return !file->f_inode; }
SEC("tp/a/b") int reads_header(__u64 *ctx) { return ctx[0]; }
SEC("kprobe") int redirects(void *ctx) { return bpf_redirect(1, 0); }
SEC("fentry/not_in_this_kernel") int aimless(void *ctx) { return 3; }
SEC("tp_btf/not_in_this_kernel") int aimless_too(void *ctx) { return 4; }
SEC("fentry/vfs_read") int BPF_PROG(follows_text, struct file *file, char *buffer) { return buffer[0]; }
SEC("lsm/file_open") int BPF_PROG(changes, struct file *file) { file->f_inode = 0; return 0; }
`);

const withKfunc = tracer(`
extern int not_in_this_kernel(void) __ksym;
SEC("kprobe") int calls_kfunc(void *ctx) { return not_in_this_kernel(); }
SEC("cgroup/connect4") int decides(struct bpf_sock_addr *ctx) { return 1; }
`);

test.each([
  ['wrong_family', /invalid bpf_context access/],
  ['writes', /invalid bpf_context access/],
  ['follows', /invalid mem access 'scalar'/],
  ['reads_header', /invalid bpf_context access/],
  ['redirects', /bpf_redirect/],
  ['follows_text', /invalid mem access 'scalar'/],
  ['changes', /invalid mem access|only read is supported/],
])('%s is refused, as it would be in production', (name, complaint) => {
  const error = thrownBy(() => spec.load({ programs: [name] }));
  expect(error).toBeInstanceOf(VerifierError);
  expect(error.program).toBe(name);
  expect(error.message).toMatch(/inline\.bpf\.c:\d+/);
  expect(error.log).toMatch(complaint);
});

test('the check sees the constants of each load', () => {
  const load = (verdict: number) => spec.load({ programs: ['decides'], variables: { verdict } });
  expect(load(0).programs.decides.unchecked).toBeUndefined();
  expect(() => load(7)).toThrow(VerifierError);
  expect(load(1).programs.decides.run().retval).toBe(1);
});

test('a missing target leaves its program unchecked, and the others are still checked', () => {
  const { programs } = spec.load({ programs: ['aimless', 'decides', 'aimless_too'] });
  expect(programs.aimless.unchecked).toMatch(/lacks the target|does not load fentry/);
  expect(programs.aimless_too.unchecked).toBe('this kernel lacks the target of tp_btf/not_in_this_kernel');
  expect(programs.decides.unchecked).toBeUndefined();
  expect([programs.aimless.run().retval, programs.aimless_too.run().retval]).toEqual([3, 4]);
  expect(() => spec.load({ programs: ['aimless_too', 'writes'] })).toThrow(VerifierError);
});

test('a program goes unchecked where its mocked kfunc is missing', () => {
  const { programs, mocks } = withKfunc.load({ mock: ['not_in_this_kernel'] });
  mocks.not_in_this_kernel.mockReturnValue(5);
  expect(programs.calls_kfunc.run().retval).toBe(5);
  expect(programs.calls_kfunc.unchecked).toContain('not_in_this_kernel');
  expect(programs.decides.unchecked).toBeUndefined();
});

test('a mock does not excuse a helper that is barred to the type', () => {
  expect(() => spec.load({ programs: ['redirects'], mock: ['bpf_redirect'] })).toThrow(VerifierError);
});

test('a mock does not hide what is wrong with the real function', () => {
  const wrong = tracer(`
    static int peek(struct file *file) { return !file->f_inode; }
    SEC("kprobe") int BPF_KPROBE(probe, struct file *file) { return peek(file); }`);
  expect(() => wrong.load({ mock: ['peek'] })).toThrow(VerifierError);
});

test('the licence counts', () => {
  const path = cFile('SEC("kprobe") int probe(void *ctx) { char c; return bpf_probe_read_kernel(&c, 1, 0); }');
  expect(() => openSpec(path).load()).toThrow(/GPL/);
});

test('each cgroup hook has the attach type that the kernel gives its name', () => {
  const { bpf_attach_type: known } = openSpec(cFile('')).enums;
  const hooks = Object.values(HOOKS).flatMap((one) => Object.entries(one));
  const names = Object.keys(known).filter((name) => name.startsWith('BPF_CGROUP_'));
  for (const [hook, attachType] of hooks.filter(([hook]) => !hook.endsWith('_unix'))) {
    const [, call, family] = /^(.*?)([46]?)$/.exec(hook.toUpperCase())!;
    const name = names.find((name) => new RegExp(`^BPF_CGROUP_((INET|UDP)${family}_)?${call}$`).test(name))!;
    expect([hook, attachType]).toEqual([hook, known[name]]);
  }
});

test.each([
  { section: 'cgroup/connect4_v2' },
  { section: 'cgroup/connect4/lb' },
  { section: 'cgroup/connect4', types: { p: 'cgroup_sock_addr' } },
  { section: 'mine', types: { p: 'cgroup_sock_addr' } },
])('a program in $section is checked, though libbpf does not give its hook', ({ section, types }) => {
  const load = (body: string) =>
    tracer(`SEC("${section}") int p(struct bpf_sock_addr *ctx) { ${body} }`).load({ types });
  expect(() => load('ctx->family = 1; return 1;')).toThrow('invalid bpf_context access');
  const reads6 = () => load('return !ctx->user_ip6[0];').programs.p.unchecked;
  if (section === 'mine') expect(reads6()).toMatch('names no hook');
  else expect(reads6).toThrow('invalid bpf_context access');
});
