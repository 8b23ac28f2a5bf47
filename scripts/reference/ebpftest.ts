/**
 * What `import { ... } from 'ebpftest'` gives, and the matchers that it adds to vitest's `expect`.
 *
 * @module ebpftest
 */
export * from '../../src/index.js';
export type { EbpfMatchers } from '../../src/vitest/matcher-types.js';
