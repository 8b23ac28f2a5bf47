/** What each kind of map offers. */
import { Errno } from '../../kernel/errno.js';
import { mapTypeName } from '../../kernel/map-types.js';

const READ = ['get', 'bytes', 'has', 'keys', 'entries'] as const;
const WRITE = ['set', 'setMany', 'clear'] as const;
const KEYED = [...READ, ...WRITE, 'delete'] as const;

export type Operation = (typeof KEYED)[number] | 'sum' | 'push' | 'pop' | 'peek' | 'read' | 'createInner';

export interface MapKind {
  readonly operations: readonly Operation[];
  /** `index`: every key below the size exists. `slot`: the same, but an entry may be empty. `owner`: a made-up struct. */
  readonly keys: 'any' | 'owner' | 'prefix' | 'index' | 'slot' | 'none';
  /** What its values are, where they are not plain data. A `target` is a number, and perhaps a program after it. */
  readonly holds?: 'programs' | 'maps' | { readonly target: string };
  readonly events?: 'ring' | 'perf';
  /** How a run is undone. With `never`, that is an error if a helper in `changedBy` may be given the map. */
  readonly undo: 'needless' | 'entries' | 'queue' | 'stack' | 'events' | 'inner maps' | 'never';
  readonly changedBy?: RegExp;
  /** What an errno from a write means for this kind. */
  readonly refusals?: Readonly<Record<number, string>>;
}

const HASH: MapKind = { operations: KEYED, keys: 'any', undo: 'entries' };
const ARRAY: MapKind = { operations: [...READ, ...WRITE], keys: 'index', undo: 'entries' };
const SLOTS: MapKind = { operations: KEYED, keys: 'slot', undo: 'needless' };
const LIST = { operations: ['push', 'pop', 'peek', 'clear'], keys: 'none' } as const;
const EVENTS = { operations: ['read', 'clear'], keys: 'none', undo: 'events' } as const;
const OPAQUE: MapKind = { operations: [], keys: 'none', undo: 'never' };

const perCpu = (kind: MapKind): MapKind => ({ ...kind, operations: [...kind.operations, 'sum'] });

const MAP_OF_MAPS: MapKind = {
  operations: [...KEYED, 'createInner'],
  keys: 'slot',
  holds: 'maps',
  undo: 'inner maps',
  refusals: {
    [Errno.EINVAL]: 'that map is not of the type, sizes and flags that it is declared to hold. Use createInner()',
  },
};

const DEVMAP: MapKind = {
  ...SLOTS,
  holds: { target: 'ifindex' },
  refusals: {
    [Errno.EINVAL]:
      'no interface has that index, or the program is not of the section xdp/devmap. The loopback interface is 1',
  },
};

const CPUMAP: MapKind = {
  ...SLOTS,
  holds: { target: 'qsize' },
  refusals: {
    [Errno.ENODEV]: 'the kernel has no such CPU',
    [Errno.EOVERFLOW]: 'a queue holds 16384 frames at most',
    [Errno.EINVAL]: 'the program is not of the section xdp/cpumap',
  },
};

const SOCKETS: MapKind = { ...OPAQUE, changedBy: /^bpf_((sock_map|sock_hash)_update|map_(update|delete)_elem)$/ };
const STORAGE: MapKind = { ...OPAQUE, changedBy: /^bpf_(\w+_storage_(get|delete)|get_local_storage)$/ };
const LOCAL_STORAGE: MapKind = { ...STORAGE, operations: KEYED, keys: 'owner' };
const FIXED: MapKind = { ...OPAQUE, undo: 'needless' };

const KINDS: Record<string, MapKind> = {
  hash: HASH,
  percpu_hash: perCpu(HASH),
  lru_hash: HASH,
  lru_percpu_hash: perCpu(HASH),
  rhash: HASH,
  lpm_trie: { ...HASH, keys: 'prefix' },
  array: ARRAY,
  percpu_array: perCpu(ARRAY),
  prog_array: {
    ...SLOTS,
    holds: 'programs',
    refusals: { [Errno.EINVAL]: 'the program is of another type than those that use the map, or that are in it' },
  },
  queue: { ...LIST, undo: 'queue' },
  stack: { ...LIST, undo: 'stack' },
  bloom_filter: { ...OPAQUE, operations: ['push', 'has'], changedBy: /^bpf_map_push_elem$/ },
  array_of_maps: MAP_OF_MAPS,
  hash_of_maps: { ...MAP_OF_MAPS, keys: 'any' },
  devmap: DEVMAP,
  devmap_hash: { ...DEVMAP, keys: 'any' },
  cpumap: CPUMAP,
  ringbuf: { ...EVENTS, events: 'ring' },
  perf_event_array: { ...EVENTS, events: 'perf' },
  stack_trace: { ...OPAQUE, operations: [...READ, 'delete', 'clear'], keys: 'slot', changedBy: /^bpf_get_stackid$/ },
  user_ringbuf: { ...OPAQUE, changedBy: /^bpf_user_ringbuf_drain$/ },
  sockmap: SOCKETS,
  sockhash: SOCKETS,
  cgroup_storage: STORAGE,
  percpu_cgroup_storage: STORAGE,
  cgrp_storage: LOCAL_STORAGE,
  sk_storage: LOCAL_STORAGE,
  inode_storage: LOCAL_STORAGE,
  task_storage: LOCAL_STORAGE,
  cgroup_array: FIXED,
  xskmap: FIXED,
  reuseport_sockarray: FIXED,
  struct_ops: FIXED,
  insn_array: FIXED,
};

export const mapKindOf = (type: number): MapKind => KINDS[mapTypeName(type)] ?? OPAQUE;
