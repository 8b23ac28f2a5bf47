/**
 * The errors that ebpftest throws, and their codes. `ebpftest` does not export `MockError` or `CompileError`: tell
 * those by their `code`.
 *
 * @module errors
 */
export { CompileError } from '../../src/compile/clang/driver.js';
export { EbpftestError, VerifierError } from '../../src/index.js';
export type { ErrorCode } from '../../src/index.js';
export { MockError } from '../../src/mock/failures.js';
export { CaptureError, PacketError } from '../../src/packet/index.js';
