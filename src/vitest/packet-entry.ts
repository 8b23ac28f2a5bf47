/**
 * What `ebpftest/packet` resolves to: the pure module, and its matchers where vitest is installed. `require()` cannot
 * load a module that awaits, so package.json gives it the pure module alone.
 */
import './matcher-types.js';
import { installPacketMatchers } from './packet-matchers.js';

export * from '../packet/index.js';

try {
  installPacketMatchers((await import('vitest')).expect);
} catch (error) {
  if ((error as NodeJS.ErrnoException).code !== 'ERR_MODULE_NOT_FOUND') throw error;
}
