/** What the fuzzer needs of the program that it searches. It never touches the kernel itself. */
import { hasCode } from '../support/errors.js';

/** One edge of the program: a way out of a branch or `switch`, or the entry of a function. */
export interface Site {
  /** The width of the operands that chose this way, or 0 if there are none to show. */
  readonly bits: number;
  /** The constant operand, or all the cases of a `switch`. */
  readonly constants: readonly bigint[];
}

/** Called for each edge that a run took, the last first, with the operands as unsigned halves of 32 bits. */
export type EdgeVisitor = (
  site: number,
  leftLow: number,
  leftHigh: number,
  rightLow: number,
  rightHigh: number,
) => void;

/** A key that a run looked up, with the keys that its map had when the search began. */
export interface Lookup {
  readonly key: Uint8Array;
  readonly stored: readonly Uint8Array[];
}

export interface MapUse {
  readonly lookups: readonly Lookup[];
  /** A key was written or deleted. */
  readonly writes: boolean;
}

/** Every packet here is an Ethernet frame. */
export interface FuzzTarget {
  /** Empty where the search is unguided. It may grow. */
  readonly sites: readonly Site[];
  /** The keys that each map had when the search began. */
  readonly storedKeys: readonly (readonly Uint8Array[])[];
  /** Runs the program and then the test's check, and gives the verdict. It throws for a failure. */
  run(packet: Uint8Array, visit?: EdgeVisitor): number;
  /** Says that those from `first` on are the next to run, unless a reset comes first. It changes nothing but the time that they take. */
  announce(packets: readonly Uint8Array[], first: number): void;
  /** What the runs that `action` makes do with the maps. */
  mapUseDuring(action: () => void): MapUse;
  /** Puts the maps back as they were when the search began. */
  reset(): void;
}

/** Packets that fail the check when they are run in order, after a reset. */
export interface Failure {
  readonly packets: readonly Uint8Array[];
  /** What the run or the check of the last one threw. */
  readonly error: unknown;
}

/** Throws an error that is about the test or the machine, such as a VM that has died. No packet is to blame for that. */
export function rethrowUnlessFailure(error: unknown): void {
  if (hasCode(error, 'ERR_VM', 'ERR_STATE', 'ERR_UNSUPPORTED')) throw error;
}

/** Runs the packets after a reset, up to the first that fails. */
export function failureOf(target: FuzzTarget, packets: readonly Uint8Array[]): Failure | undefined {
  target.reset();
  for (const [index, packet] of packets.entries()) {
    try {
      target.run(packet);
    } catch (error) {
      rethrowUnlessFailure(error);
      return { packets: packets.slice(0, index + 1), error };
    }
  }
  return undefined;
}
