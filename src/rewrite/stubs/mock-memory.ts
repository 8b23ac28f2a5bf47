/**
 * The memory that generated code shares with the test. Runs are synchronous, so one serves every collection of a thread.
 *
 *     0          each mock's place in its answers, then the answers
 *     FIFTH      a stub's fifth argument, where it is needed only as a number
 *     PLACE      the number of the place in the C from which a stub was last called
 *     ARGUMENTS  the arguments and result of a call from the test
 *     LOG_USED   how many bytes of the log are written, then the log, then room for one more record
 */

export interface MockMemoryMap {
  readonly fd: number;
  readonly logSize: number;
}

export const ANSWERS_SIZE = 8 << 20;
export const FIFTH = ANSWERS_SIZE - 16;
export const PLACE = ANSWERS_SIZE - 8;
export const ARGUMENTS = ANSWERS_SIZE;
export const ARGUMENTS_SIZE = 1 << 20;
export const LOG_USED = ARGUMENTS + ARGUMENTS_SIZE;
export const LOG = LOG_USED + 8;

export const DEFAULT_LOG_SIZE = 32 << 20;
export const MAX_LOG_SIZE = 256 << 20;

/** The most that one argument can point to. */
export const MAX_BLOB = (1 << 18) - 1;
export const MAX_STRING = 4096;

/** Two words a mock: how many calls it has had, and the offset of its present answer. */
export const MOCK_STATE_SIZE = 16;

/** The verifier must see every offset bounded. A mask does that without a branch, and shows its alignment too. */
export const offsetMask = (size: number): number => 2 ** Math.ceil(Math.log2(size)) - 8;

/** The count of used bytes stops here, which means that the log overflowed. */
export const logLimit = (logSize: number): number => Math.min(Math.floor(logSize / 8) * 8, offsetMask(logSize));

export const mockMemorySize = (logSize: number): number => LOG + offsetMask(logSize) + 2 * (MAX_BLOB + 1);

/**
 * A record starts with a variant's number and its kind, 32 bits each. Then comes a word for each value, and then a blob
 * for each value that points to something: a length and a status, 32 bits each, and bytes padded to 8.
 *
 *     CALL          the arguments. Above the kind's low 8 bits stands the number of its place in the C, or 0.
 *     RETURN        the real function's result
 *     OUT_POINTEE   just one blob: memory that a stub handed to the program
 *     MEMBER        a followed pointer. It comes right after the blob of the struct that holds it.
 *     SHORT_PACKET  the length that an answer needed. The run ended there.
 */
export const RecordKind = { CALL: 0, RETURN: 1, OUT_POINTEE: 2, MEMBER: 3, SHORT_PACKET: 4 } as const;
