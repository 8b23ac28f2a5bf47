/** Reads what programs write with bpf_perf_event_output(). */
import { viewOf } from '../support/bytes.js';
import { EbpftestError } from '../support/errors.js';
import { kernel } from './connection.js';
import { Errno, describeErrno } from './errno.js';
import { int32 } from './map-access.js';
import type { MapAccess } from './map-access.js';
import { Mapping } from './memory.js';
import { between, positionAt, setPosition } from './ring.js';
import type { RecordSource } from './ring.js';
import { pageSize, possibleCpus } from './system.js';

/** Offsets in struct perf_event_mmap_page. */
const [HEAD, TAIL] = [1024, 1032];
/** Offsets in a sample. */
const [SPAN, TIME, LENGTH, BODY] = [6, 8, 16, 20];
const PERF_RECORD_SAMPLE = 9;
/** The kernel puts a note of this size before the first sample after a loss. */
const LOSS_NOTE = 24;

interface Sample {
  time: bigint;
  bytes: Uint8Array;
}

/** One CPU's buffer. */
class PerfRing {
  readonly fd: number;
  readonly #size: number;
  readonly #memory: Mapping;
  /** Before Linux 6.0 a loss is reported only with the next sample that fits, which may never come. */
  readonly #countsLost: boolean;
  #lostBefore = 0;

  private constructor(fd: number, size: number, countsLost: boolean) {
    this.fd = fd;
    this.#size = size;
    this.#countsLost = countsLost;
    this.#memory = new Mapping(fd, 0, pageSize() + size, true);
  }

  /** Gives nothing for a CPU that is offline. */
  static open(cpu: number, size: number): PerfRing | undefined {
    let fd = kernel().openPerfEvent(cpu, true);
    const countsLost = fd !== -Errno.EINVAL;
    if (!countsLost) fd = kernel().openPerfEvent(cpu, false);
    if (fd === -Errno.ENODEV) return undefined;
    if (fd < 0) {
      const denied = fd === -Errno.EPERM || fd === -Errno.EACCES;
      const hint = denied ? ' It takes CAP_PERFMON, and a container that allows perf_event_open.' : '';
      throw new EbpftestError('ERR_MAP', `the kernel gives no perf event: ${describeErrno(-fd)}.${hint}`);
    }
    try {
      return new PerfRing(fd, size, countsLost);
    } catch (error) {
      kernel().closeFd(fd);
      throw new EbpftestError(
        'ERR_MAP',
        `the kernel gives no perf buffer of ${size} bytes. Lower its bufferSize in the option maps, or raise \`ulimit -l\`.`,
        { cause: error },
      );
    }
  }

  /** Adds to `samples`, and tells how many were lost. */
  drain(samples: Sample[]): number | 'perhaps' {
    const head = positionAt(this.#memory, HEAD);
    const bytes = between(this.#memory, pageSize(), this.#size, positionAt(this.#memory, TAIL), head);
    setPosition(this.#memory, TAIL, head);
    const view = viewOf(bytes);
    let largest = 0;
    for (let at = 0; at < bytes.length; at += view.getUint16(at + SPAN, true)) {
      largest = Math.max(largest, view.getUint16(at + SPAN, true));
      if (view.getUint32(at, true) !== PERF_RECORD_SAMPLE) continue;
      const end = at + BODY + view.getUint32(at + LENGTH, true);
      samples.push({ time: view.getBigUint64(at + TIME, true), bytes: bytes.slice(at + BODY, end) });
    }
    if (!this.#countsLost) return bytes.length + largest + LOSS_NOTE >= this.#size ? 'perhaps' : 0;
    const before = this.#lostBefore;
    this.#lostBefore = kernel().lostSamples(this.fd);
    return this.#lostBefore - before;
  }

  close(): void {
    this.#memory.close();
    kernel().closeFd(this.fd);
  }
}

/** A buffer on each CPU, put in a perf event array. */
export class PerfBuffer implements RecordSource {
  readonly #rings: PerfRing[] = [];

  /** `size` is rounded up to a power of two, and to a page. An error's message is to follow "Cannot read it: ". */
  constructor(map: MapAccess, size: number) {
    try {
      for (let cpu = 0; cpu < possibleCpus(); cpu++) {
        const ring = PerfRing.open(cpu, Math.max(pageSize(), 2 ** Math.ceil(Math.log2(size))));
        if (!ring) continue;
        this.#rings.push(ring);
        const errno = map.update(int32(cpu), int32(ring.fd));
        if (errno === Errno.E2BIG) {
          throw new EbpftestError(
            'ERR_MAP',
            `it has no entry for CPU ${cpu}, whose records would be lost. Resize it to ${possibleCpus()} entries with the option maps.`,
          );
        }
        if (errno !== 0) throw new EbpftestError('ERR_MAP', `it takes no perf event: ${describeErrno(errno)}.`);
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** In the order of time, since a thread moves between CPUs. */
  take(): ReturnType<RecordSource['take']> {
    const samples: Sample[] = [];
    const losses = this.#rings.map((ring) => ring.drain(samples));
    samples.sort((a, b) => Number(a.time - b.time));
    const lost = losses.reduce((sum, one) => (sum === 'perhaps' || one === 'perhaps' ? 'perhaps' : sum + one), 0);
    return { records: samples.map(({ bytes }) => bytes), lost };
  }

  skip(): void {
    this.take();
  }

  /** These buffers have no other reader. */
  canSkipForOthers(): boolean {
    return true;
  }

  /** The size of these buffers is ours and not the program's, so their room is free once they are taken. */
  release(): void {}

  close(): void {
    for (const ring of this.#rings.splice(0)) ring.close();
  }
}
