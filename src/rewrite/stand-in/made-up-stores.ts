/** Stores to made-up structs. The verifier takes their addresses for numbers, so each is looked up in the maps that hold them. */
import { register } from '../../object/assembler.js';
import { Mode, accessSizeOf, modeOf } from '../../object/instruction.js';
import type { Instruction } from '../../object/instruction.js';
import { REACH, WORD } from './context-memory.js';
import type { WritableRegion } from './context-memory.js';
import type { PageCode } from './page-code.js';

/** Leaves in the first of `scratch` a pointer that the verifier knows, to what the store's own points to. */
export function pointerForStore(
  code: PageCode,
  store: Instruction,
  scratch: readonly number[],
  regions: readonly WritableRegion[],
): void {
  const [pointer, offset] = [register(scratch[0]!), register(scratch[1]!)];
  const found = Symbol();
  for (const { fd, address, size } of regions) {
    code.constant(offset, -address).op(offset, '+=', register(store.dst));
    code.unless(offset, '>=', size, () => {
      // The verifier wants proof that an atomic operation is aligned, as its address is anyway.
      if (modeOf(store) === Mode.ATOMIC) code.op(offset, '&=', -accessSizeOf(store));
      code.valueAddress(pointer, fd, REACH).op(pointer, '+=', offset).goto(found);
    });
  }
  // Any 16-bit offset from here stays in the page, and before the context.
  code
    .trap({ name: '', why: 'store' }, [pointer, offset])
    .page(pointer, WORD - REACH)
    .mark(found);
}
