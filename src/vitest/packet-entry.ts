/** What `ebpftest/packet` resolves to: the pure module, and its matchers with it. */
import './packet-matchers.js';

export * from '../packet/index.js';
