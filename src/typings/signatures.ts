/** C functions as TypeScript: as mocks record their calls, and as `call` takes their arguments. */
import { VIRTUAL } from '../kernel/contexts.js';
import { isBoxed } from '../mock/recorded.js';
import type { Prototype } from '../object/ctype-from-btf.js';
import { pointeeOf, tagBehind } from '../object/ctype.js';
import type { CType, PointerType } from '../object/ctype.js';
import type { BpfObject } from '../object/model.js';
import { holdsPointer } from '../rewrite/analysis/optimised.js';
import { captureOf, helperSignatureOf } from '../rewrite/stubs/capture.js';
import type { Capture, CaptureOptions } from '../rewrite/stubs/capture.js';
import { EbpftestError } from '../support/errors.js';
import { contextsOf } from './contexts.js';
import { propertyName } from './type-writer.js';
import type { TypeWriter } from './type-writer.js';

const RESERVED = new Set(
  (
    'arguments await catch class debugger delete enum eval export extends false finally function implements import in ' +
    'instanceof interface let new null package private protected public super this throw true try typeof var with yield'
  ).split(' '),
);

/** The program type that stands for each context. */
const TYPE_OF_CONTEXT: Record<string, string> = { __sk_buff: 'tc', xdp_md: 'xdp', bpf_sk_lookup: 'sk_lookup' };

const ANY_POINTER = 'bpf.Also<bigint, object | string | null>';

const isMapName = (name: string): boolean => /(^|_)map$|^ringbuf$/.test(name);

function parameterList({ parameters }: Prototype, types: readonly string[]): string {
  const used = new Set<string>();
  const items = parameters.map(({ name }, index) => {
    let label = propertyName(name) === name ? name : `arg${index}`;
    while (RESERVED.has(label) || used.has(label)) label += '_';
    used.add(label);
    return `${label}: ${types[index]}`;
  });
  return `(${items.join(', ')})`;
}

export function spell(name: string, { result, parameters }: Prototype): string {
  const declare = (type: CType, what: string): string => `${type.name}${type.name.endsWith('*') ? '' : ' '}${what}`;
  return declare(result, `${name}(${parameters.map((one) => declare(one.type, one.name)).join(', ') || 'void'})`);
}

export class Signatures {
  readonly #types: TypeWriter;
  readonly #object: BpfObject;
  /** The tags of the contexts of the file's programs. */
  readonly #contexts: ReadonlySet<string | undefined>;

  constructor(types: TypeWriter, object: BpfObject, contexts: ReadonlySet<string | undefined>) {
    this.#types = types;
    this.#object = object;
    this.#contexts = contexts;
  }

  /** The type of the mock. A kfunc's parameters have their names from the kernel, so any may be set. */
  mock(name: string, prototype: Prototype, kind: 'function' | 'helper' | 'kfunc'): string {
    const setting = this.#setting(prototype);
    const captures = this.#captures(name, prototype, setting, kind);
    if (!captures) return 'bpf.UntypedMock';
    const outputs: string[] = [];
    const types = prototype.parameters.map((parameter, index) => {
      const capture = captures.parameters[index]!;
      // What stands behind a helper's `void *` depends on the map or the program of each call.
      const varies =
        kind === 'helper' && (parameter.name === 'key' || parameter.name === 'value' || parameter.name === 'ctx');
      const opaque = capture.as === 'address';
      if (opaque && isMapName(parameter.name)) return 'bpf.Also<string, bpf.BpfMap>';
      const pointee = kind === 'function' && opaque ? pointeeOf(parameter.type)?.name : undefined;
      if (pointee === 'function') return 'bpf.Also<string, null>';
      const isVoid = pointee === 'void';
      const type = opaque && varies ? 'bpf.Untyped' : isVoid ? ANY_POINTER : this.#recorded(capture);
      const writable =
        'writable' in capture ? capture.writable : capture.as === 'context' || isVoid || (opaque && varies);
      if (writable) outputs.push(`${propertyName(parameter.name)}: ${type}`);
      return type;
    });
    const setsOutPointer = kind === 'helper' && captures.result.as === 'address';
    const result = setsOutPointer ? 'bpf.Untyped | null' : this.#result(captures.result);
    const settable = kind === 'kfunc' ? ', bpf.UntypedFields' : outputs.length > 0 ? `, { ${outputs.join('; ')} }` : '';
    return `bpf.MockFunction<${parameterList(prototype, types)} => ${result}${settable}>`;
  }

  /** The type of the function in `functions`. */
  callable(name: string, prototype: Prototype): string {
    const setting = this.#setting(prototype);
    const { tag } = setting.context;
    const types = prototype.parameters.map(({ type }) => {
      if (type.kind !== 'pointer') return holdsPointer(type) ? 'object' : `bpf.Input<${this.#types.read(type)}>`;
      if (tag === undefined || tagBehind(type) !== tag) return this.#reference(type);
      const [settable] = contextsOf(this.#types, TYPE_OF_CONTEXT[tag], type.target());
      return settable ? `bpf.RunInput<${settable}>` : 'bpf.RunInput';
    });
    const result = this.#captures(name, { ...prototype, parameters: [] }, setting, 'function')?.result;
    const inPacket = result?.as === 'address' && types.some((type) => /Uint8Array/.test(type));
    const returned = !result ? 'bpf.Untyped' : inPacket ? 'Uint8Array | bigint | null' : this.#result(result);
    return `${parameterList(prototype, types)} => ${returned}`;
  }

  #reference(type: PointerType): string {
    const pointee = type.target();
    // What these take depends on what the function's callers pass, and is checked when the call is made.
    if (pointee.size === 0) return 'Uint8Array | object | string | bigint | null';
    if (holdsPointer(pointee)) return 'object | bigint | null';
    const read = this.#types.read(pointee);
    const text = pointee.kind === 'integer' && pointee.char ? ' | string' : '';
    return isBoxed(pointee) ? `bpf.Reference<bpf.Box<${read}>>${text}` : `bpf.Reference<${read}>`;
  }

  /** As in a program whose context the function takes. No kernel is asked, so the text is the same on every machine. */
  #setting({ parameters }: Prototype): CaptureOptions {
    const tag = parameters
      .map(({ type }) => tagBehind(type))
      .find((tag) => tag !== undefined && (Object.hasOwn(TYPE_OF_CONTEXT, tag) || this.#contexts.has(tag)));
    const fields = tag === undefined ? undefined : VIRTUAL[tag];
    const access = fields && { fields, packet: tag === 'bpf_sk_lookup' ? undefined : ('linear' as const) };
    return {
      object: this.#object,
      environment: { kernelBtf: () => undefined },
      context: { key: '', tag, maxResult: undefined, access: () => access },
      maps: [],
      packed: true,
    };
  }

  /** There are none for a function that cannot be recorded. Loading its mock says why. */
  #captures(
    name: string,
    prototype: Prototype,
    setting: CaptureOptions,
    kind: string,
  ): { parameters: Capture[]; result: Capture } | undefined {
    try {
      const result = captureOf(prototype.result, setting);
      const parameters =
        kind === 'helper'
          ? helperSignatureOf(name, prototype, setting).parameters.map(({ capture }) => capture)
          : prototype.parameters.map(({ type }) => captureOf(type, setting));
      return { parameters, result: result.as === 'context' ? { as: 'address' } : result };
    } catch (error) {
      if (error instanceof EbpftestError) return undefined;
      throw error;
    }
  }

  #recorded(capture: Capture): string {
    const types = this.#types;
    // What the pointers in a struct take depends on the option follow and on the C, and is checked when the test runs.
    if (
      (capture.as === 'pointee' || capture.as === 'copy') &&
      capture.type.kind === 'struct' &&
      holdsPointer(capture.type)
    )
      return `bpf.Also<${types.read(capture.type)}, object${capture.as === 'pointee' ? ' | null | bigint' : ''}>`;
    const inner = capture.as === 'pointee' ? pointeeOf(capture.type) : undefined;
    if (inner) return `bpf.Also<{ value: bigint }, object | bigint | string | null>`;
    switch (capture.as) {
      case 'scalar':
      case 'copy':
        return types.read(capture.type);
      case 'pointee':
        return `bpf.${isBoxed(capture.type) ? 'Box' : 'Pointer'}<${types.read(capture.type)}>`;
      case 'context': {
        const { tag, name, members } = capture.type;
        const packet = capture.packet ? ['/** The packet at the moment of the call. */\ndata: Uint8Array;'] : [];
        return types.record(`recorded_${tag}`, `${name}, as a mock records it`, members, packet);
      }
      case 'buffer':
        return 'bpf.Also<Uint8Array, string | null>';
      case 'string':
        return 'bpf.Also<string, null>';
      default:
        return 'bpf.Opaque';
    }
  }

  #result(capture: Capture): string {
    if (capture.as === 'nothing') return 'undefined';
    const type = this.#recorded(capture);
    return capture.as === 'scalar' || capture.as === 'copy' ? type : `${type} | null`;
  }
}
