/** The one interface to a kernel, local or in a VM. Each call is a command of native/core, and speaks plain data. */
import { Command } from './commands.js';
import { LOOPS, headerOf, readRun, writeRun } from './run-buffer.js';
import type { BatchOutcome, Entries, Errno, KernelMapInfo, LoadOutcome, LoadRequest, MapShape } from './types.js';
import type { MappedMemory, SystemInfo, Times, ToolOutcome } from './types.js';
import { NONE, NO_BYTES, Reply, Request } from './wire.js';
import type { Transport } from './wire.js';

function readMapInfo(reply: Reply): KernelMapInfo {
  const word = (): number => reply.word();
  return {
    fd: word(),
    id: word(),
    type: word(),
    keySize: word(),
    valueSize: word(),
    maxEntries: word(),
    flags: word(),
  };
}

const readNewMap = (reply: Reply): KernelMapInfo | Errno => reply.last(reply.errno() || readMapInfo(reply));

const readBatch = (reply: Reply, count: number): BatchOutcome =>
  reply.last({ errno: reply.errno(), count: reply.word(count) });

const readToolOutcome = (reply: Reply): ToolOutcome =>
  reply.last({ errno: reply.errno(), messages: reply.texts(), bytes: reply.copy() });

function readInto(reply: Reply, into: Uint8Array): Errno {
  const errno = reply.errno();
  if (errno === 0) into.set(reply.block(into.length, into.length));
  return reply.last(errno);
}

export abstract class Kernel {
  /** What has been learnt about this kernel or made in it, by name. */
  readonly kept = new Map<string, unknown>();
  protected readonly request = new Request();
  readonly #reply: Reply;

  constructor(transport: Transport) {
    this.#reply = new Reply(transport);
  }

  /**
   * Gives a function that test-runs what stands in `buffer`, and gives an errno only if that fails. run-buffer.ts has
   * the layout. The buffer must never be detached.
   */
  abstract runnerOn(buffer: Uint8Array): () => Errno | undefined;

  /** Ends the command that has been written, and gives its results. */
  protected send(request: Request): Reply {
    request.finish();
    return this.#reply.fetch(request);
  }

  /** The same for a command without results. */
  protected post(request: Request): void {
    this.send(request).last(undefined);
  }

  /** A round trip and nothing else. */
  ping(): void {
    this.send(this.request.begin(Command.ping)).last(undefined);
  }

  describeSystem(): SystemInfo {
    const reply = this.send(this.request.begin(Command.describeSystem));
    return reply.last({ release: reply.text(), version: reply.text(), libbpf: reply.text(), pageSize: reply.word() });
  }

  possibleCpus(): number {
    const reply = this.send(this.request.begin(Command.countCpus));
    return reply.last(reply.word(8192));
  }

  /** The CPU on which a command runs now, and those on which it may. */
  listCpus(): { current: number; usable: number[] } {
    const reply = this.send(this.request.begin(Command.listCpus));
    return reply.last({ current: reply.word(), usable: reply.list(() => reply.word()) });
  }

  readFile(path: string): { errno: Errno; bytes: Uint8Array } {
    const reply = this.send(this.request.begin(Command.readFile).text(path));
    return reply.last({ errno: reply.errno(), bytes: reply.copy() });
  }

  listFolder(path: string): { errno: Errno; names: string[] } {
    const reply = this.send(this.request.begin(Command.listFolder).text(path));
    return reply.last({ errno: reply.errno(), names: reply.texts() });
  }

  /** Makes the network namespace that a run can ask for, unless it is there. */
  openPrivateNetwork(): Errno {
    const reply = this.send(this.request.begin(Command.openPrivateNetwork));
    return reply.last(reply.errno());
  }

  linkObjects(parts: readonly { name: string; bytes: Uint8Array }[]): ToolOutcome {
    const request = this.request.begin(Command.linkObjects).word(parts.length);
    for (const { name, bytes } of parts) request.text(name).block(bytes);
    return readToolOutcome(this.send(request));
  }

  dumpBtf(btf: Uint8Array): ToolOutcome {
    return readToolOutcome(this.send(this.request.begin(Command.dumpBtf).block(btf)));
  }

  loadObject({ name, bytes, btf = NO_BYTES, programs, maps }: LoadRequest): LoadOutcome {
    const request = this.request.begin(Command.loadObject).text(name).block(bytes).block(btf).word(programs.length);
    for (const { name, type, attachType, flags, force = false, logLevel } of programs) {
      request.text(name).word(type).word(attachType).word(flags).flag(force).optional(logLevel);
    }
    request.word(maps.length);
    for (const { name, create = true, reuseFd, maxEntries, keySize, valueSize, initialValue = NO_BYTES } of maps) {
      request.text(name).flag(create).optional(reuseFd).optional(maxEntries);
      request.optional(keySize).optional(valueSize).block(initialValue);
    }
    const reply = this.send(request);
    const [errno, messages] = [reply.errno(), reply.texts()];
    if (errno !== 0) return reply.last({ errno, messages, handle: 0, programFds: [], mapFds: [] });
    const handle = reply.word();
    const programFds = programs.map(() => reply.word());
    const mapFds = maps.map(() => reply.word()).map((fd) => (fd === NONE ? undefined : fd));
    return reply.last({ errno, messages, handle, programFds, mapFds });
  }

  closeObject(handle: number): void {
    this.post(this.request.begin(Command.closeObject).word(handle));
  }

  /** Loads these instructions under the GPL, and unloads them. */
  tryProgram(type: number, attachType: number, flags: number, instructions: Uint8Array): Errno {
    const request = this.request.begin(Command.tryProgram).word(type).word(attachType).word(flags);
    const reply = this.send(request.block(instructions));
    return reply.last(reply.errno());
  }

  /** `size` is the bytes of its instructions, as the verifier left them. */
  describeProgram(fd: number): { id: number; size: number } {
    const reply = this.send(this.request.begin(Command.describeProgram).word(fd));
    return reply.last({ id: reply.word(), size: reply.word() });
  }

  /**
   * Makes the run in `buffer` as often as it has loops, each time on the same input and after one of `baseline`. The
   * times are the kernel's own, or those of the `wholeCall`.
   */
  timeRuns(buffer: Uint8Array, baseline: number, wholeCall: boolean): Times | Errno {
    const request = this.request.begin(Command.timeRuns).word(baseline).flag(wholeCall);
    writeRun(request, buffer);
    const reply = this.send(request);
    const errno = readRun(reply, buffer);
    const size = errno === 0 ? 4 * headerOf(buffer)[LOOPS]! : 0;
    const times = (): Uint32Array => new Uint32Array(reply.copy(size, size).buffer);
    const both = reply.last({ baseline: times(), program: times() });
    return errno || both;
  }

  /** `types` are ids in the BTF of the object with that handle. */
  createMap(shape: MapShape, types?: { object: number; key: number; value: number }): KernelMapInfo | Errno {
    const { type, keySize, valueSize, maxEntries, flags } = shape;
    const request = this.request.begin(Command.createMap).word(type).word(keySize).word(valueSize).word(maxEntries);
    request.word(flags).optional(types?.object);
    if (types) request.word(types.key).word(types.value);
    return readNewMap(this.send(request));
  }

  openMapById(id: number): KernelMapInfo | Errno {
    return readNewMap(this.send(this.request.begin(Command.openMapById).word(id)));
  }

  describeMap(fd: number): KernelMapInfo {
    const reply = this.send(this.request.begin(Command.describeMap).word(fd));
    return reply.last(readMapInfo(reply));
  }

  /** Closes a descriptor that belongs to no object. */
  closeFd(fd: number): void {
    this.post(this.request.begin(Command.closeFd).word(fd));
  }

  /** Fills `value`. A bloom filter `readsValue` instead. */
  mapLookup(fd: number, key: Uint8Array, value: Uint8Array, readsValue = false): Errno {
    const request = this.request.begin(Command.mapLookup).word(fd).block(key);
    return readInto(this.send(request.block(readsValue ? value : NO_BYTES)), value);
  }

  /** Takes up to `room` values out of a queue or stack. The errno is that of the first that failed. */
  mapPop(fd: number, room: number, valueSize: number): BatchOutcome & { values: Uint8Array } {
    const reply = this.send(this.request.begin(Command.mapPop).word(fd).word(room));
    const [errno, count] = [reply.errno(), reply.word(room)];
    return reply.last({ errno, count, values: reply.copy(count * valueSize, count * valueSize) });
  }

  /** These two take entries one by one, up to the first that fails, and tell how many they did. */
  mapUpdate(fd: number, cpu: number, { count, keys, values }: Entries, flags: number): BatchOutcome {
    const request = this.request.begin(Command.mapUpdate).word(fd).word(cpu).word(flags).word(count);
    return readBatch(this.send(request.block(keys).block(values)), count);
  }

  mapDelete(fd: number, cpu: number, keys: Uint8Array, count: number): BatchOutcome {
    return readBatch(
      this.send(this.request.begin(Command.mapDelete).word(fd).word(cpu).word(count).block(keys)),
      count,
    );
  }

  mapNextKey(fd: number, key: Uint8Array | null, next: Uint8Array): Errno {
    const request = this.request.begin(Command.mapNextKey).word(fd);
    return readInto(this.send(request.block(key ?? NO_BYTES)), next);
  }

  /** Up to `room` entries after the place `from`. `to` is the place for the next call. */
  mapLookupBatch(
    fd: number,
    from: Uint8Array | null,
    room: number,
    { keySize, valueSize }: { keySize: number; valueSize: number },
  ): Entries & { errno: Errno; to: Uint8Array } {
    const request = this.request.begin(Command.mapLookupBatch).word(fd);
    const reply = this.send(request.block(from ?? NO_BYTES).word(room));
    const [errno, count] = [reply.errno(), reply.word(room)];
    const sized = (size: number): Uint8Array => reply.copy(size, size);
    const to = sized(Math.max(keySize, 4));
    return reply.last({ errno, count, to, keys: sized(count * keySize), values: sized(count * valueSize) });
  }

  mapUpdateBatch(fd: number, cpu: number, { count, keys, values }: Entries): BatchOutcome {
    const request = this.request.begin(Command.mapUpdateBatch).word(fd).word(cpu).word(count);
    return readBatch(this.send(request.block(keys).block(values)), count);
  }

  mapMemory(fd: number, offset: number, length: number, writable: boolean): MappedMemory | Errno {
    const reply = this.send(this.request.begin(Command.mapMemory).word(fd).word(offset).word(length).flag(writable));
    return reply.last(reply.errno() || { handle: reply.word(), address: reply.wide() });
  }

  /** Says that nothing but runs and `writeMemory` changes this mapping, so that it may be read along with a run. */
  allowReadAhead(_handle: number): void {}

  unmapMemory(handle: number): void {
    this.post(this.request.begin(Command.unmapMemory).word(handle));
  }

  readMemory(handle: number, offset: number, into: Uint8Array, length: number): void {
    const reply = this.send(this.request.begin(Command.readMemory).word(handle).word(offset).word(length));
    into.set(reply.last(reply.block(length, length)));
  }

  writeMemory(handle: number, offset: number, from: Uint8Array, length: number): void {
    this.post(this.request.begin(Command.writeMemory).word(handle).word(offset).block(from, length));
  }

  /** Gives a descriptor, or a negative errno. Its samples hold a time and what the program wrote. */
  openPerfEvent(cpu: number, countLost: boolean): number {
    const reply = this.send(this.request.begin(Command.openPerfEvent).word(cpu).flag(countLost));
    return reply.last(-reply.errno() || reply.word());
  }

  lostSamples(fd: number): number {
    const reply = this.send(this.request.begin(Command.lostSamples).word(fd));
    return reply.last(Number(reply.wide()));
  }
}
