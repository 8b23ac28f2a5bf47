import { describe, expect, test } from 'vitest';
import { VerifierError, openSpec, skipIfIncapable } from '../../../src/index.js';
import { GPL, cFile } from '../../support/bpf.js';
import { thrownBy } from '../../support/scratch.js';
import { counting } from './support.js';
import { heldByKernel } from '../../support/kernel.js';

skipIfIncapable();

describe('with mocks', () => {
  const path = cFile(`
    struct quota { int cost; };
    static int charge(struct quota *quota) { return quota->cost + 1; }
    static int spare(struct quota *quota) { return 5; }
    SEC("tc") int meter(struct __sk_buff *skb) {
      struct quota quota = { skb->mark };
      int sum = charge(&quota);
      return sum + charge(&quota);
    }
    ${GPL}`);

  test.each([
    { what: 'a mock', options: { mock: ['charge'] }, retval: 6, charge: 0, spare: 0 },
    { what: 'a spy', options: { spy: ['charge'] }, retval: 2, charge: 2, spare: 0 },
    { what: 'a fake', options: { fake: { charge: 'spare' } }, retval: 10, charge: 0, spare: 2 },
  ])('only the bodies that run are covered under $what', ({ options, retval, charge, spare }) => {
    const { spec, report } = counting(path);
    const { programs, mocks, close } = spec.load(options);
    if (options.mock) mocks.charge.mockReturnValue(3);
    expect(programs.meter.run().retval).toBe(retval);
    close();
    expect(report().functions).toEqual({ charge, spare, meter: 1 });
  });

  test("an implementation's reruns count once, also when the programs are loaded again for it", () => {
    const { spec, report } = counting(path);
    const { programs, mocks, close } = spec.load({ mock: ['charge'] });
    mocks.charge.mockImplementation((quota: any) => ++quota.cost);
    expect([programs.meter.run().retval, programs.meter.run().retval]).toEqual([3, 3]);
    close();
    expect(report().lines).toEqual({ 6: 0, 7: 0, 9: 2, 10: 2, 11: 2 });
  });

  test('a call from the test counts', () => {
    const { spec, report } = counting(path);
    const { functions, close } = spec.load({ call: ['charge'] });
    expect(functions.charge({ cost: 1 })).toBe(2);
    close();
    expect(report().functions).toEqual({ charge: 1, spare: 0, meter: 0 });
  });

  test('loads leave no descriptor open', () => {
    const { spec } = counting(path);
    const open = () => (spec.load({ spy: ['charge'] }).close(), heldByKernel().descriptors);
    const first = open();
    expect([open(), open()]).toEqual([first, first]);
  });
});

test('a call that is rehearsed counts once', () => {
  const { spec, report } = counting(cFile('static void mark(__u8 *bits, __u8 n) { bits[n / 8] |= 1 << n % 8; }'));
  const { functions, close } = spec.load({ call: ['mark'] });
  for (const bit of [8, 9]) expect(() => functions.mark(new Uint8Array(1), bit)).toThrow('past the end');
  close();
  expect(report().functions).toEqual({ mark: 2 });
});

test('a program that prints is counted, and prints each line once', () => {
  const { spec, report, unmeasured } = counting(
    cFile(`static int price(int item) { return item; }
    SEC("tc") int shop(struct __sk_buff *skb) {
      if (skb->mark)
        bpf_printk("item %u costs %d", skb->mark, price(skb->mark));
      else
        bpf_printk("%s %d %d %d", "closed", 1, 2, 3);
      return 0;
    }
    ${GPL}`),
  );
  const { programs, mocks, printed, close } = spec.load({ printk: true, mock: ['price'] });
  mocks.price.mockImplementation((item: number) => item * 10);
  for (const mark of [1, 0, 2]) programs.shop.run({ ctx: { mark } });
  expect(printed()).toEqual(['item 1 costs 10', 'closed 1 2 3', 'item 2 costs 20']);
  close();
  expect([report().lines, unmeasured]).toEqual([{ 4: 0, 6: 3, 7: 2, 9: 1, 10: 3 }, []]);
});

/** Clang drops this read, which nothing uses. To count the branch it must keep it, and the verifier sees no check. */
const idleRead = (pointer: string) => `int unused; if (*(char *)(long)${pointer}) unused = 1;`;

describe('where the verifier refuses the counted program', () => {
  test('the plain program runs, and the reason is given', () => {
    const path = cFile(`SEC("tc") int idle(struct __sk_buff *skb) { ${idleRead('skb->data')} return 4; }`);
    const { spec, unmeasured } = counting(path);
    const { programs, close } = spec.load();
    expect(programs.idle.run().retval).toBe(4);
    close();
    expect(unmeasured).toEqual([
      expect.stringMatching(/^with counters in it, the verifier refuses idle\(\): invalid access to packet/),
    ]);
  });

  test('the plain program takes over at a later load, with the same variables', () => {
    // The verifier looks at what the callee does only once a call has shown it the map.
    const path = cFile(`${GPL}
      struct { __uint(type, BPF_MAP_TYPE_HASH); __uint(max_entries, 1); __type(key, int); __type(value, int); } last SEC(".maps");
      static volatile int second;
      static volatile int first;
      SEC("tc") int bump(void *skb) { first += 1; second += 10; return 0; }
      static int look(void *map) { int key = 0; ${idleRead('bpf_map_lookup_elem(map, &key)')} return first + second; }`);
    const { spec, unmeasured, report } = counting(path);
    const earlier = spec.load({ call: ['look'] });
    earlier.programs.bump.run();
    earlier.close();
    expect(report().functions.bump).toBe(1);

    const { programs, functions, maps, close } = spec.load({ call: ['look'] });
    programs.bump.run();
    expect(functions.look(maps.last)).toBe(11);
    close();
    expect(unmeasured).toEqual([expect.stringContaining('the verifier refuses')]);
  });
});

test('a refusal is that of the plain program, for each value of a constant', () => {
  const path = cFile(`
    const volatile int reach = 0;
    SEC("xdp") int peek(struct xdp_md *ctx) { return reach ? *(char *)(long)ctx->data : 2; }`);
  const { spec } = counting(path);
  expect(spec.load().programs.peek.run().retval).toBe(2);
  expect(spec.load().programs.peek.run().retval).toBe(2);

  const [counted, plain] = [spec, openSpec(path)].map((one) => thrownBy(() => one.load({ variables: { reach: 1 } })));
  expect(counted).toBeInstanceOf(VerifierError);
  const [got, wanted] = [counted, plain].map(({ message }) => message.replace(/0xffff\w+/g, 'an address'));
  expect(got).toBe(wanted);
});
