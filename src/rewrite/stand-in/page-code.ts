/** An assembler that knows the page which stand-ins share with the test. */
import { Assembler } from '../../object/assembler.js';
import type { Register } from '../../object/assembler.js';
import { TRAP } from './context-memory.js';
import type { StandInEnvironment, Trap } from './context-memory.js';

export class PageCode extends Assembler {
  readonly #environment: StandInEnvironment;

  constructor(environment: StandInEnvironment) {
    super();
    this.#environment = environment;
  }

  /** Puts the address of a byte of the page in a register. */
  page(into: Register, offset: number): this {
    return this.valueAddress(into, this.#environment.fd, offset);
  }

  /** Loads one of the page's 32-bit words. */
  word(into: Register, offset: number): this {
    return this.page(into, offset).load(into, 4, into, 0);
  }

  /** Notes the trap, unless the run has met one already. The run goes on, since it may hold references, and then fails. */
  trap(trap: Trap, [address, old]: readonly [Register, Register] = ['r1', 'r0']): this {
    this.page(address, TRAP).load(old, 4, address, 0);
    return this.unless(old, '!=', 0, () => this.store(address, 0, 4, this.#environment.numberOf(trap)));
  }

  /** Clears the upper half, which the kernel ignores in a 32-bit argument. */
  lowerHalf(of: Register): this {
    return this.op(of, '<<=', 32).op(of, '>>=', 32);
  }
}
