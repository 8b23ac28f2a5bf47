/** Undoing a run, as a reader of a map's descriptor sees it. A map in a VM has no descriptor here. */
import { expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../src/index.js';
import { MapAccess } from '../../src/kernel/map-access.js';
import { RingBuffer } from '../../src/kernel/ring-buffer.js';
import { GPL, cFile } from '../support/bpf.js';

skipIfIncapable();

const spec = openSpec(
  cFile(`${GPL}
struct { __uint(type, BPF_MAP_TYPE_RINGBUF); __uint(max_entries, 4096); } ring SEC(".maps");
static int score(int n) { return n; }
SEC("tc") int report(struct __sk_buff *skb) {
  __u8 record[2] = { skb->mark, score(1) };
  return bpf_ringbuf_output(&ring, record, 2, 0);
}`),
);

test("a reader of a ring buffer's descriptor never gets an undone record", () => {
  const { programs, maps, mocks } = spec.load({ mock: ['score'] });
  mocks.score.mockImplementation(() => 7);
  const reader = new RingBuffer(MapAccess.of('ring', maps.ring.fd));
  try {
    for (const mark of [1, 2]) {
      programs.report.run({ ctx: { mark } });
      expect(reader.take().records).toEqual([Uint8Array.of(mark, 7)]);
      reader.release();
    }
    programs.report.run();
    expect(() => programs.report.run()).toThrow(/ring holds unread records.*Read it after each run/);
  } finally {
    reader.close();
  }
});
