/** The kernel's kinds of map, by their numbers. */
// prettier-ignore
const NAMES = [
  'unspec', 'hash', 'array', 'prog_array', 'perf_event_array', 'percpu_hash', 'percpu_array', 'stack_trace',
  'cgroup_array', 'lru_hash', 'lru_percpu_hash', 'lpm_trie', 'array_of_maps', 'hash_of_maps', 'devmap', 'sockmap',
  'cpumap', 'xskmap', 'sockhash', 'cgroup_storage', 'reuseport_sockarray', 'percpu_cgroup_storage', 'queue', 'stack',
  'sk_storage', 'devmap_hash', 'struct_ops', 'ringbuf', 'inode_storage', 'task_storage', 'bloom_filter',
  'user_ringbuf', 'cgrp_storage', 'arena', 'insn_array', 'rhash',
];

/** Such as `lru_hash` for BPF_MAP_TYPE_LRU_HASH. */
export function mapTypeName(type: number): string {
  return NAMES[type] ?? `type ${type}`;
}
