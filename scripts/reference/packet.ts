/**
 * What `import { ... } from 'ebpftest/packet'` gives.
 *
 * @module packet
 */
export * from '../../src/packet/index.js';
