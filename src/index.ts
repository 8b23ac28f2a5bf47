/** The package's main entry. Whatever is exported here must keep working in every later release. */
import './vitest/install.js';

export { kernelInfo } from './kernel/system.js';
export { inOrder } from './mock/expectation.js';
export { as } from './values/typed.js';
export { kernelMemory, kernelStruct, userMemory } from './runtime/run/made-up/memory.js';
export { TC, TCX, XDP } from './runtime/verdicts.js';
export { FuzzError } from './runtime/fuzz/fuzz-error.js';
export { VerifierError } from './runtime/load/verifier-error.js';
export { EbpftestError } from './support/errors.js';
export { bytesOf } from './values/text-bytes.js';
export { ANY } from './values/value.js';
export { skipIfIncapable } from './vitest/skip.js';
export { openSpec } from './vitest/open-spec.js';

export type { Reference, UntypedFunction } from './api/function.js';
export type { FuzzOptions, FuzzResult } from './api/fuzz.js';
export type {
  BloomFilter,
  BpfMap,
  EventMap,
  KeyedMap,
  MapOfMaps,
  PerCpuMap,
  ProgramArray,
  Queue,
  ReadOptions,
  Trie,
  UntypedMap,
} from './api/maps.js';
export type { Expectation, MockFunction, UntypedMock } from './api/mock.js';
export type { BenchmarkOptions, BenchmarkResult, Program, ProgramStats, RunInput, RunResult } from './api/program.js';
export type { Collection, Description, LoadOptions, Spec, Undescribed } from './api/spec.js';
export type { Trace, TraceCall, TraceCondition, TraceLevel, TraceLine, TraceOperand } from './api/trace.js';
export type { Also, Box, Input, Opaque, Pattern, Pointer, Untyped, UntypedFields } from './api/values.js';
export type { Constant, Variable } from './api/variable.js';
export type { CompileOptions } from './compile/clang/driver.js';
export type { KernelInfo } from './kernel/system.js';
export type { Typed } from './values/typed.js';
export type { KernelStruct, Memory, MemoryContent } from './runtime/run/made-up/memory.js';
export type { ErrorCode } from './support/errors.js';
