/** Finds what a value of unoptimised IR is made from, so that a trace can follow a verdict back to its cause. */
import type { Place } from '../instrument/places.js';
import { opcodeOf } from '../ir/blocks.js';
import type { IrBlock } from '../ir/blocks.js';
import { LAST_BRANCH, spellingOfVariable } from './path-map.js';
import type { Input, Source, Spelling, Step } from './path-map.js';

const REGISTER = /%[\w.$-]+/g;
const ACCESS = /^(?:store (?:volatile )?.* (\S+)|\S+ = load .*), [^,]* ([%@][\w.$-]+), align/;
const FIELD = /= getelementptr [a-z ]*%(?:struct|union)\.([\w.]+), \S+ ([%@][\w.$-]+), i32 0, i32 (\d+)/;
const ELEMENT = /= getelementptr [^,]*, [^,]* ([%@][\w.$-]+),/;
const SAME_VALUE = /^([sz]ext|trunc|bitcast)$/;
const ABOUT_A_VARIABLE = /@llvm\.(dbg|lifetime)\.|^#dbg/;

/** Types are written like registers, as in `%struct.flow`. They have no definition, so they lead nowhere. */
const registersIn = (instruction: string): string[] => instruction.replace(/^\S+ = /, '').match(REGISTER) ?? [];

/** The items of the list that opens at `start`. */
function itemsFrom(text: string, start: number): string[] {
  const items = [''];
  for (let at = start + 1, depth = 0; at < text.length; at++) {
    const character = text[at]!;
    if ('([{<'.includes(character)) depth++;
    if (')]}>'.includes(character) && depth-- === 0) break;
    if (character === ',' && depth === 0) items.push('');
    else items[items.length - 1] += character;
  }
  return items.filter((item) => item !== '');
}

/** The values in the brackets after a name, which are the arguments of a call or the parameters of a definition. */
export const valuesAfter = (name: string, text: string): string[] =>
  itemsFrom(text, text.indexOf(`${name}(`) + name.length).map((item) => item.slice(item.lastIndexOf(' ') + 1));

export class ValueSources {
  readonly #definitions: ReadonlyMap<string, string>;
  readonly #parameters: readonly string[];
  readonly #variables = new Set<string>();
  readonly #exposed = new Set<string>();

  constructor(blocks: readonly IrBlock[], definitions: ReadonlyMap<string, string>, parameters: readonly string[]) {
    this.#definitions = definitions;
    this.#parameters = parameters;
    for (const [name, definition] of definitions) if (opcodeOf(definition) === 'alloca') this.#variables.add(name);
    const instructions = blocks.flatMap((block) => block.instructions);
    // Clang 14 casts an address before it marks the variable's lifetime.
    const marked = new Set(instructions.flatMap((one) => (one.includes('@llvm.lifetime.') ? registersIn(one) : [])));
    for (const instruction of instructions) {
      if (ABOUT_A_VARIABLE.test(instruction)) continue;
      if (opcodeOf(instruction) === 'bitcast' && marked.has(instruction.slice(0, instruction.indexOf(' ')))) continue;
      const access = ACCESS.exec(instruction);
      for (const name of access ? [access[1] ?? ''] : registersIn(instruction))
        if (this.#variables.has(name)) this.#exposed.add(name);
    }
  }

  get variables(): string[] {
    return [...this.#variables];
  }

  /** The local variables whose addresses are taken. */
  get exposed(): string[] {
    return [...this.#exposed];
  }

  /** What an instruction writes, if it can. A function that is `traced` tells its own writes. */
  writeOf(instruction: string, place: Place | undefined, isTraced: boolean): Step | undefined {
    const opcode = opcodeOf(instruction);
    if (!/^(call|store|atomicrmw|cmpxchg)$/.test(opcode) || ABOUT_A_VARIABLE.test(instruction)) return undefined;
    const [, value, address] = ACCESS.exec(instruction) ?? [];
    if (!value || !address) {
      const given = isTraced ? [] : registersIn(instruction).map((one) => this.spellingOf(one));
      return { kind: 'overwrite', spellings: given.filter((one) => one !== '?') };
    }
    const source = this.of(value);
    return this.#variables.has(address)
      ? { kind: 'assign', variable: address, source, place }
      : { kind: 'store', spelling: this.#spellingAt(address), source, place };
  }

  /** Of a pointer, or of the memory that it points to: `p->x` and `p.x` are spelled alike. */
  spellingOf(value: string): Spelling {
    if (value[0] === '@') return value;
    if (this.#variables.has(value)) return spellingOfVariable(value);
    const definition = this.#definitions.get(value);
    const opcode = definition && opcodeOf(definition);
    if (opcode === 'load') return this.spellingOf(ACCESS.exec(definition!)?.[2] ?? '');
    if (opcode === 'bitcast') return this.spellingOf(registersIn(definition!.split(' to ')[0]!).at(-1) ?? '');
    if (opcode !== 'getelementptr') return '?';
    const [, struct, base, index] = FIELD.exec(definition!) ?? [];
    if (base) return `${this.spellingOf(base)}/${struct}#${index}`;
    return `${this.spellingOf(ELEMENT.exec(definition!)?.[1] ?? '')}/[]`;
  }

  /** Of what a load or store gets to. `*p` must not pass for `p`. */
  #spellingAt(address: string): Spelling {
    const isNamed = address[0] === '@' || / = getelementptr /.test(this.#definitions.get(address) ?? '');
    return isNamed ? this.spellingOf(address) : `${this.spellingOf(address)}/[]`;
  }

  of(value: string): Source {
    if (value[0] !== '%') return { kind: 'constant', inputs: [] };
    const definition = this.#definitions.get(value) ?? '';
    if (definition && SAME_VALUE.test(opcodeOf(definition)))
      return this.of(registersIn(definition.split(' to ')[0]!).at(-1) ?? '');
    const own = this.#named(value);
    if (own) return { kind: 'copy', inputs: [{ name: own, isFollowed: false }] };
    return {
      kind: definition && opcodeOf(definition) === 'load' ? 'copy' : 'computed',
      inputs: this.#inputsOf(value, false, new Set()),
    };
  }

  /** The parameter, variable or call that this is the value of. */
  #named(value: string): string | undefined {
    const definition = this.#definitions.get(value);
    if (!definition) return this.#parameters.includes(value) ? value : undefined;
    if (opcodeOf(definition) === 'call') return / asm |@llvm\./.test(definition) ? undefined : value;
    const address = ACCESS.exec(definition)?.[2];
    return address && this.#variables.has(address) ? address : undefined;
  }

  #inputsOf(value: string, isFollowed: boolean, seen: Set<string>): Input[] {
    if (seen.has(value)) return [];
    seen.add(value);
    const name = this.#named(value);
    if (name) return [{ name, isFollowed }];
    const definition = this.#definitions.get(value);
    if (!definition) return [];
    const opcode = opcodeOf(definition);
    const inputs = registersIn(definition).flatMap((one) => this.#inputsOf(one, isFollowed || opcode === 'load', seen));
    const address = opcode === 'load' ? ACCESS.exec(definition)?.[2] : undefined;
    if (address) inputs.push({ name: this.#spellingAt(address), isFollowed });
    if (opcode !== 'phi') return inputs;
    // Only one side of a `?:` has run. A call on the other side has given nothing, but a variable there has a value.
    return [
      { name: LAST_BRANCH, isFollowed },
      ...inputs.filter((input) => / = (\w+ )?call /.test(this.#definitions.get(input.name) ?? '')),
    ];
  }
}
