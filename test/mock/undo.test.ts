/** What the kernel does besides, when a run is undone by writing to its maps. */
import { expect, test } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../src/index.js';
import { kernelBtf } from '../../src/kernel/kernel-btf.js';
import { GPL, cFile } from '../support/bpf.js';

skipIfIncapable();

const map = (name: string, type: string, size: number, value = '__u32') =>
  `struct { __uint(type, BPF_MAP_TYPE_${type}); __uint(max_entries, ${size}); __type(key, __u32); __type(value, ${value}); } ${name} SEC(".maps");`;

const spec = openSpec(
  cFile(`${GPL}
struct alarm { struct bpf_timer timer; int count; };
${map('recent', 'LRU_HASH', 4)} ${map('shared', 'HASH', 16)} ${map('own', 'PERCPU_HASH', 16)}
${map('alarms', 'ARRAY', 1, 'struct alarm')} ${map('plain', 'ARRAY', 1)}
static int score(int n) { return n; }
#define BUMP(name, map, type, field) SEC("tc") int name(struct __sk_buff *skb) { \\
  __u32 key = skb->mark; type *value = bpf_map_lookup_elem(&map, &key); \\
  return value ? (field += 1, score(1)) : -1; }
BUMP(bump_recent, recent, __u32, *value)
BUMP(bump_alarm, alarms, struct alarm, value->count)
BUMP(bump_plain, plain, __u32, *value)
SEC("tc") int wind(struct __sk_buff *skb) {
  __u32 key = 0;
  struct alarm *alarm = bpf_map_lookup_elem(&alarms, &key);
  return alarm ? bpf_timer_init(&alarm->timer, &alarms, 1) : -1;
}
static long add(void *map, __u32 *key, __u32 *value, void *unused) { *value += 1 + score(*key); return 0; }
static long drop(void *map, __u32 *key, __u32 *value, void *unused) { if (score(*key) & 1) bpf_map_delete_elem(map, key); return 0; }
SEC("tc") int walk_shared(struct __sk_buff *skb) { return bpf_for_each_map_elem(&shared, add, 0, 0); }
SEC("tc") int walk_own(struct __sk_buff *skb) { return bpf_for_each_map_elem(&own, drop, 0, 0); }`),
);

function asking(programs: string[], answer: (n: any) => number = () => 7, more = {}) {
  const bpf = spec.load({ mock: ['score'], programs, ...more });
  bpf.mocks.score.mockImplementation(answer);
  return bpf;
}

const upTo = (count: number) => Array.from({ length: count }, (_, key) => [key, 0] as const);

test('an LRU map is put back where it has room, and an eviction stops the run', () => {
  const roomy = asking(['bump_recent'], undefined, { maps: { recent: { maxEntries: 1 << 16 } } });
  roomy.maps.recent.setMany(upTo(4));
  expect([roomy.programs.bump_recent.run().retval, roomy.maps.recent.get(0)]).toEqual([7, 1]);

  const { programs, maps } = asking(['bump_recent']);
  maps.recent.setMany(upTo(4));
  const mark = maps.recent.keys()[0];
  expect(() => programs.bump_recent.run({ ctx: { mark } })).toThrow(/made it evict entries. Give it more room/);
});

test("a value that may hold another program's timer is not written, and other maps are", () => {
  const { programs } = asking(['wind', 'bump_alarm', 'bump_plain']);
  expect([programs.wind.run().retval, programs.bump_plain.run().retval]).toEqual([0, 7]);
  expect(() => programs.bump_alarm.run()).toThrow('a value of alarms would destroy what bpf_timer_init() put there');
  const EBUSY = 16;
  expect(programs.wind.run().retval).toBe(-EBUSY);
  expect(asking(['wind', 'bump_alarm']).programs.bump_alarm.run().retval).toBe(7);
});

// Each map hashes with a seed of its own, so keys share buckets in other ways at each load.
test.each(['shared', 'own'])('a walk over the hash map %s goes the same way in each rerun', (name) => {
  for (let load = 0; load < 20; load++) {
    const { programs, maps, mocks, close } = asking([`walk_${name}`], (key) => key + 1);
    maps[name].setMany(upTo(16));
    const order = maps[name].keys();
    expect(programs[`walk_${name}`].run().retval).toBe(16);
    expect(mocks.score.mock.calls.flat()).toEqual(order);
    close();
  }
});

test("a kptr of the program's own type is named as the reason why it cannot be loaded again", () => {
  const path = cFile(`${GPL}
    #include <bpf/bpf_core_read.h>
    extern void *bpf_obj_new_impl(__u64 type, void *meta) __ksym;
    extern void bpf_obj_drop_impl(void *object, void *meta) __ksym;
    struct own_node { long n; } sample;
    struct holder { struct own_node __attribute__((btf_type_tag("kptr"))) *node; };
    ${map('nodes', 'ARRAY', 1, 'struct holder')}
    static int fill(int *out) { return 0; }
    SEC("tc") int keep(struct __sk_buff *skb) {
      int key = 0, out = 0;
      fill(&out);
      struct holder *holder = bpf_map_lookup_elem(&nodes, &key);
      struct own_node *node = holder ? bpf_obj_new_impl(bpf_core_type_id_local(struct own_node), 0) : 0;
      if (node && (node = bpf_kptr_xchg(&holder->node, node))) bpf_obj_drop_impl(node, 0);
      return out;
    }`);
  const load = () => openSpec(path, { clang: 'clang-19' }).load({ mock: ['fill'] });
  if (kernelBtf()!.find('bpf_obj_new_impl', 'func') === undefined) return expect(load).toThrow('bpf_obj_');
  const { programs, mocks } = load();
  expect(() => programs.keep.benchmark()).toThrow("ties a kptr of the program's own type to the first load");
  mocks.fill.expect(ANY).sets({ out: 5 }).atLeast(0);
  expect(() => programs.keep.run()).toThrow("ties a kptr of the program's own type to the first load");
});
