/** One call, ready to be made: the entry that it goes through, and its arguments in memory. */
import type { CallShape } from '../../rewrite/call/caller.js';
import { EbpftestError } from '../../support/errors.js';
import { listOf } from '../../support/names.js';
import { acceptInteger, refuse } from '../../values/accept.js';
import { Area } from './area.js';
import { CallArguments } from './arguments.js';
import type { MapNamer } from './arguments.js';
import type { Callee } from './callee.js';
import { shapeOf } from './shape.js';
import type { Precision } from './shape.js';
import { typicalArguments } from './typical.js';

function entryFor({ name: fn, parameters, entries }: Callee, values: readonly unknown[]): string {
  let fitting = entries;
  for (const index of Object.keys(entries[0]!.constants).map(Number)) {
    const [{ name, type }, value] = [parameters[index]!, values[index]];
    const constant = type.kind === 'integer' ? String(acceptInteger(type, value, name)) : value === null ? '0' : value;
    const known = [...new Set(fitting.map(({ constants }) => constants[index]!))];
    fitting = fitting.filter(({ constants }) => constants[index] === constant);
    if (fitting.length > 0) continue;
    if (type.kind === 'integer')
      refuse(
        name,
        value,
        `is not ${listOf(known, 'or')}. ${fn}() compiles only with a constant there, and its callers pass those.`,
      );
    const names = known.map((one) => (one === '0' ? 'null' : `'${one}'`));
    refuse(name, value, `is not the name of a function that it can be given: ${listOf(names, 'or')}.`);
  }
  return fitting[0]!.id;
}

export class PreparedCall {
  readonly entry: string;
  readonly args: CallArguments;
  readonly area: Area;
  readonly #callee: Callee;

  constructor(callee: Callee, values: readonly unknown[], mapNameOf: MapNamer) {
    this.#callee = callee;
    this.entry = entryFor(callee, values);
    this.args = new CallArguments(callee, values, mapNameOf);
    this.area = new Area(callee, this.args);
  }

  shape(precision: Precision): CallShape {
    return shapeOf(this.#callee, this.entry, this.args, this.area, precision);
  }
}

/** The shape to load before the first call, which that call then often fits. There is none if no guess can be made. */
export function likelyShape(callee: Callee): CallShape | undefined {
  const fillings = {
    packet: new Uint8Array(128),
    bufferSize: 64,
    number: 0,
    single: true,
    mapNamed: (name: string) => Symbol(name),
  };
  try {
    const mapNameOf: MapNamer = (value) => (typeof value === 'symbol' ? value.description : undefined);
    return new PreparedCall(callee, typicalArguments(callee, fillings), mapNameOf).shape('general');
  } catch (error) {
    if (error instanceof EbpftestError) return undefined;
    throw error;
  }
}
