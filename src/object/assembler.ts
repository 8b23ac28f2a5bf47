/** Makes single instructions, for the code that we generate. */
import { Alu, Class, Code, Condition, FROM_REGISTER, Mode, Pseudo, SizeBits } from './instruction.js';
import type { AccessSize, Instruction, Label } from './instruction.js';

export type Register = `r${0 | 1 | 2 | 3 | 4 | 5 | 6 | 7 | 8 | 9 | 10}`;
type Operand = Register | number;

export const register = (number: number): Register => `r${number}` as Register;
const numberOf = (name: Register): number => Number(name.slice(1));

function operand(code: number, source: Operand): Pick<Instruction, 'code' | 'src' | 'imm'> {
  return typeof source === 'number'
    ? { code, src: 0, imm: source }
    : { code: code | FROM_REGISTER, src: numberOf(source), imm: 0 };
}

/** Builds a list of instructions, in words close to the verifier's own. Arithmetic is 64-bit. */
export class Assembler {
  readonly instructions: Instruction[] = [];
  #pending: Label | undefined;

  emit(fields: Partial<Instruction> & { code: number }): this {
    this.instructions.push({ dst: 0, src: 0, off: 0, imm: 0, ...fields, label: this.#pending });
    this.#pending = undefined;
    return this;
  }

  /** Puts `label` on the next instruction. */
  mark(label: Label): this {
    // An instruction holds one label, so a second needs an instruction that does nothing.
    if (this.#pending) this.emit({ code: Code.GOTO });
    this.#pending = label;
    return this;
  }

  op(dst: Register, operation: keyof typeof Alu, source: Operand): this {
    return this.emit({ ...operand(Class.ALU64 | Alu[operation], source), dst: numberOf(dst) });
  }

  constant(dst: Register, value: bigint): this {
    const [imm, high] = [value, value >> 32n].map((half) => Number(BigInt.asIntN(32, half)));
    return this.emit({ code: Code.LOAD_64, dst: numberOf(dst), imm, high });
  }

  /** The address of a byte in the only value of an array map that is already open. libbpf leaves this alone. */
  valueAddress(dst: Register, fd: number, offset: number): this {
    return this.emit({ code: Code.LOAD_64, dst: numberOf(dst), src: Pseudo.MAP_VALUE, imm: fd, high: offset });
  }

  /** The address of a map or variable of the object. */
  symbolAddress(dst: Register, symbol: Instruction['symbol'], offset = 0): this {
    return this.emit({ code: Code.LOAD_64, dst: numberOf(dst), imm: offset, high: 0, symbol });
  }

  load(dst: Register, size: AccessSize, base: Register, off: number): this {
    return this.emit({ code: Class.LDX | Mode.MEMORY | SizeBits[size], dst: numberOf(dst), src: numberOf(base), off });
  }

  store(base: Register, off: number, size: AccessSize, source: Operand): this {
    const place = { dst: numberOf(base), off };
    const how = Mode.MEMORY | SizeBits[size];
    return typeof source === 'number'
      ? this.emit({ ...place, code: Class.ST | how, imm: source })
      : this.emit({ ...place, code: Class.STX | how, src: numberOf(source) });
  }

  jumpIf(left: Register, condition: keyof typeof Condition, right: Operand, jump: Label): this {
    return this.emit({ ...operand(Class.JMP | Condition[condition], right), dst: numberOf(left), jump });
  }

  goto(jump: Label): this {
    return this.emit({ code: Code.GOTO, jump });
  }

  /** Emits `body`, and a jump over it for when the condition holds. */
  unless(left: Register, condition: keyof typeof Condition, right: Operand, body: () => void): this {
    const after = Symbol();
    this.jumpIf(left, condition, right, after);
    body();
    return this.mark(after);
  }

  callHelper(helper: number): this {
    return this.emit({ code: Code.CALL, imm: helper });
  }

  callFunction(callee: string): this {
    return this.emit({ code: Code.CALL, src: Pseudo.CALL, callee });
  }

  exit(): this {
    return this.emit({ code: Code.EXIT });
  }
}
