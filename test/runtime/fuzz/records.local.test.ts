/** A search drops calls and printed lines as it goes, and no later check may take what is left for all of them. */
import { expect, test } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../../src/index.js';
import { cFile } from '../../support/bpf.js';

skipIfIncapable();

const spec = openSpec(
  cFile(`char LICENSE[] SEC("license") = "GPL";
static int alert(int n) { return n; }
static int audit(int n) { return n; }
SEC("xdp") int loud(struct xdp_md *ctx) { bpf_printk("seen"); return alert(2); }
SEC("xdp") int audited(struct xdp_md *ctx) { return audit(2); }`),
);
const load = () => spec.load({ spy: ['alert', 'audit'], printk: true });
const few = { runs: 20, folder: false } as const;
const DROPPED = 'fuzz() has dropped';

test('the calls of a search cannot be checked after it, until the mock is cleared', () => {
  const { programs, mocks } = load();
  programs.loud.fuzz(few, () => expect(mocks.alert).toHaveBeenCalledOnce());
  programs.loud.run();

  expect(() => expect(mocks.alert).not.toHaveBeenCalled()).toThrow(DROPPED);
  expect(() => expect(mocks.alert).not.toHaveBeenCalledWith(2)).toThrow(DROPPED);
  expect(() => expect(mocks.alert).toHaveBeenCalledTimes(1)).toThrow(DROPPED);
  expect(() => expect(mocks.alert).not.toHaveReturned()).toThrow(DROPPED);
  expect(() => mocks.alert.mock.lastCall).toThrow(DROPPED);
  expect(() => mocks.alert.expect(ANY).times(0)).toThrow(DROPPED);
  expect(mocks.audit).not.toHaveBeenCalled();

  mocks.alert.mockClear();
  programs.loud.run();
  expect(mocks.alert).toHaveBeenCalledExactlyOnceWith(2);
});

test('nor can the calls from before it, also after a second search', () => {
  const { programs, mocks } = load();
  programs.audited.run();

  for (let search = 0; search < 2; search++) {
    programs.loud.fuzz(few, () => expect(mocks.audit).not.toHaveBeenCalled());
    expect(() => expect(mocks.audit).not.toHaveBeenCalled()).toThrow(DROPPED);
  }
});

test('printed() says once that lines are missing', () => {
  const { programs, printed } = load();
  programs.loud.fuzz(few, () => {});

  expect(printed).toThrow(DROPPED);
  printed();
  programs.loud.run();
  expect(printed()).toEqual(['seen']);
});
