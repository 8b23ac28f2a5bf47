import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import { usableCpus } from '../../../src/kernel/cpu.js';
import { GPL, cFile, objectOf } from '../../support/bpf.js';
import { thrownBy } from '../../support/scratch.js';
import { map } from './support.js';

skipIfIncapable();

const CODE = `${GPL}
${map('ring', 'RINGBUF', 4096)}
${map('perf', 'PERF_EVENT_ARRAY', 0, '__uint(key_size, 4)', '__uint(value_size, 4)')}
struct event { __u32 serial; __be16 port; char note[6]; };
typedef struct { __u32 serial; __u8 rest[]; } flexible_t;
struct large { __u64 words[4]; };
struct small { __u32 serial; };
struct twin { __u32 a; };
typedef struct small twin;
__u32 serial, turned_away;
__weak int port(void) { return 80; }

static __always_inline void send(void *ctx, __u32 size) {
  struct event event = { serial++, __builtin_bswap16(port()), "hello" };
  if (bpf_ringbuf_output(&ring, &event, size, 0)) turned_away++;
  bpf_perf_event_output(ctx, &perf, BPF_F_CURRENT_CPU, &event, size);
}
SEC("tc") int one(void *ctx) { send(ctx, 12); return 0; }
SEC("tc") int two(void *ctx) { send(ctx, 12); send(ctx, 12); return 0; }
SEC("tc") int cut(void *ctx) { send(ctx, 8); return 0; }
SEC("tc") int evens(void *ctx) {
  struct local { __u32 even; } *record = bpf_ringbuf_reserve(&ring, sizeof(*record), 0);
  if (!record) return 1;
  record->even = serial;
  if (serial++ % 2) bpf_ringbuf_discard(record, 0); else bpf_ringbuf_submit(record, 0);
  return 0;
}`;
const path = cFile(CODE);
const spec = openSpec(path);
const event = (serial: number, port = 80) => ({ serial, port, note: 'hello' });
const events = (from: number, count: number) => Array.from({ length: count }, (_, index) => event(from + index));

function warnings() {
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  return warn;
}

describe.each(['ring', 'perf'])('%s', (name) => {
  test('read() drains records as a type that only a local variable uses, or as bytes', () => {
    const { programs, maps } = spec.load();
    programs.two.run();
    expect([maps[name].read('event'), maps[name].read('struct event')]).toEqual([events(0, 2), []]);
    programs.one.run();
    expect(maps[name].read()).toEqual([Uint8Array.of(2, 0, 0, 0, 0, 80, ...Buffer.from('hello\0'))]);
    programs.one.run();
    maps[name].clear();
    expect(maps[name].read()).toEqual([]);
  });

  test('records come whole as the buffer wraps around', () => {
    const { programs, maps } = spec.load({ maps: { perf: { bufferSize: 4096 } } });
    for (let round = 0; round < 10; round++) {
      for (let i = 0; i < 70; i++) programs.one.run();
      expect(maps[name].read('event')).toEqual(events(round * 70, 70));
    }
  });

  test('a record happens once, however often its run is made again', () => {
    const { programs, maps, mocks } = spec.load({ mock: ['port'] });
    let port = 0;
    mocks.port.mockImplementation(() => ++port);
    programs.two.run();
    programs.two.run();
    expect(maps[name].read('event')).toEqual([event(0, 1), event(1, 2), event(2, 3), event(3, 4)]);
  });

  test('a type that does not fit is an error, and the records stay', () => {
    const { programs, maps } = spec.load();
    programs.one.run();
    expect(() => maps[name].read('large')).toThrow(`map ${name} as struct large, which has 32 bytes: record 0 has 12`);
    expect(maps[name].read('flexible_t')).toEqual([
      { serial: 0, rest: Uint8Array.of(0, 80, ...Buffer.from('hello\0')) },
    ]);
  });
});

describe('a ring buffer', () => {
  test('skips discarded records, of a type that a function defines', () => {
    const { programs, maps } = spec.load();
    programs.evens.run({ repeat: 5 });
    expect(maps.ring.read('local')).toEqual([{ even: 0 }, { even: 2 }, { even: 4 }]);
    programs.evens.run({ repeat: 2 });
    expect(maps.ring.read('unsigned int')).toEqual([6]);
  });

  test('gives a record that ends inside its last array, and refuses one that is longer than its type', () => {
    const { programs, maps } = spec.load();
    programs.cut.run();
    expect(() => maps.ring.read('small')).toThrow(/4 bytes: record 0 has 8/);
    expect(maps.ring.read('event')).toEqual([{ serial: 0, port: 80, note: 'he' }]);
  });

  test('gives one notice when it is full', () => {
    const warn = warnings();
    const { programs, maps } = spec.load();
    for (let round = 0; round < 2; round++) {
      programs.one.run({ repeat: 175 });
      maps.ring.read();
    }
    expect(warn.mock.calls).toEqual([[expect.stringContaining('Ring buffer ring was full')]]);
  });

  // A record takes 24 bytes with its header and padding, so 170 fit in 4096.
  test.each([{ mock: [] }, { mock: ['port'] }])('fills alike with mocks $mock', ({ mock }) => {
    const { programs, maps, mocks, variables } = spec.load({ mock });
    if (mock.length > 0) mocks.port.mockImplementation(() => 80);
    for (let i = 0; i < 175; i++) programs.one.run();
    expect(variables.turned_away).toHold(5);
    expect(maps.ring.read('event')).toEqual(events(0, 170));
    programs.one.run();
    expect(maps.ring.read('event')).toEqual([event(175)]);
  });
});

describe('a perf event array', () => {
  test('counts every lost record in an error, and then gives the rest', () => {
    const { programs, maps } = spec.load({ maps: { perf: { bufferSize: 4096 } } });
    programs.one.run({ repeat: 1000 });
    const { message } = thrownBy(() => maps.perf.read('event'));
    const lost = Number(/^Map perf lost (\d+) records[^]*bufferSize/.exec(message)![1]);
    expect(maps.perf.read('event')).toHaveLength(1000 - lost);
    programs.one.run();
    expect(maps.perf.read('event')).toEqual([event(1000)]);
  });

  test('keeps the order of records written on different CPUs', () => {
    const cpus = usableCpus();
    const { programs, maps } = spec.load();
    for (const cpu of [cpus.at(-1), cpus[0], cpus.at(-1)]) programs.one.run({ cpu });
    expect(maps.perf.read('event')).toEqual(events(0, 3));
  });

  test('needs an entry for each CPU', () => {
    const { perf } = spec.load({ maps: { perf: { maxEntries: 1 } } }).maps;
    if (usableCpus().length === 1) expect(perf.read()).toEqual([]);
    else expect(() => perf.read()).toThrow(/map perf: it has no entry for CPU 1/);
  });
});

describe('the name of a type', () => {
  test.each([
    ['evnet', /defines no type named evnet\. Did you mean event/],
    ['union event', /defines no union named event/],
    ['twin', /several types named twin/],
    ['int x; int y', /is not the name of a type/],
    ['', /is not the name of a type/],
    [7, /named by a string/],
  ])('%s is refused', (name, message) => {
    expect(() => spec.load().maps.ring.read(name as string)).toThrow(message);
  });

  test('that an object lacks comes with the line of C that keeps it', () => {
    const { message } = thrownBy(() => openSpec(objectOf(path)).load().maps.ring.read('event'));
    const { programs, maps } = openSpec(objectOf(cFile(`${CODE}\n${message.split('\n').at(-1)}`))).load();
    programs.one.run();
    expect(maps.ring.read('event')).toEqual([event(0)]);
  });
});

test('a probe on made-up input sends records and prints', () => {
  const { programs, maps, printed } = openSpec(
    cFile(`${CODE}
    SEC("tracepoint/syscalls/sys_enter_close") int closing(void *ctx) { send(ctx, 12); return bpf_printk("sent %u", serial); }`),
  ).load({ programs: ['closing'], printk: true });
  programs.closing.run();
  expect([maps.ring.read('event'), maps.perf.read('event'), printed()]).toEqual([[event(0)], [event(0)], ['sent 1']]);
});
