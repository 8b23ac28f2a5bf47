/**
 * What `import ebpftest from 'ebpftest/plugin'` gives.
 *
 * @module plugin
 */
export * from '../../src/vitest/plugin/index.js';
export { default as ebpftest } from '../../src/vitest/plugin/index.js';
