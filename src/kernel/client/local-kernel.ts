/** The kernel that this process runs on. */
import { EbpftestError } from '../../support/errors.js';
import { Kernel } from './kernel.js';
import type { Errno } from './types.js';
import type { Transport } from './wire.js';

/** The addon's functions that reach native/core. */
export interface Core extends Pick<Transport, 'exchange'> {
  runnerOn(buffer: Uint8Array): () => Errno | undefined;
}

export class LocalKernel extends Kernel {
  readonly #core: Core;

  constructor(core: Core) {
    super({
      exchange: core.exchange,
      rejectReply() {
        throw new EbpftestError('ERR_INTERNAL', "ebpftest's addon is of another version. Install ebpftest again.");
      },
    });
    this.#core = core;
  }

  runnerOn(buffer: Uint8Array): () => Errno | undefined {
    return this.#core.runnerOn(buffer);
  }
}
