import './vitest/packet-matchers.js';
import './vitest/value-matchers.js';

export { inOrder } from './mock/expectation.js';
export { TC, TCX, XDP } from './runtime/verdicts.js';
export { VerifierError } from './runtime/verifier-error.js';
export { ANY } from './values/value.js';
export { skipIfIncapable } from './vitest/gate.js';
export { openSpec } from './vitest/open-spec.js';

export type { CompileOptions } from './compile/clang.js';
export type { Expectation } from './mock/expectation.js';
export type { BpfMap } from './runtime/map.js';
export type { LoadOptions } from './runtime/options.js';
export type { Program } from './runtime/program.js';
export type { RunInput, RunResult } from './runtime/run.js';
export type { Variable } from './runtime/variable.js';
export type { Value } from './values/value.js';
export type { MockFunction } from './vitest/mock-function.js';
export type { Collection, Spec } from './vitest/open-spec.js';
