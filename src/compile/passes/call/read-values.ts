/** Reads unoptimised IR into a graph of where its values go. */
import { getOrCreate } from '../../../support/memo.js';
import { isSubprogram, splitOutside } from '../../ir/module.js';
import type { IrFunction, IrModule } from '../../ir/module.js';
import { debugTypesOf } from '../../ir/debug-types.js';
import type { DebugTypes } from '../../ir/debug-types.js';
import { ValueGraph, ValueNode } from './value-graph.js';
import type { Fact } from './value-graph.js';

/** Two values that a function orders or subtracts. */
export interface Comparison {
  readonly owner: string;
  readonly sides: readonly [ValueNode, ValueNode];
  readonly ofPointers: boolean;
}

export interface Values {
  readonly graph: ValueGraph;
  readonly comparisons: readonly Comparison[];
  /** By function: those that it calls or takes the address of. */
  readonly uses: ReadonlyMap<string, ReadonlySet<string>>;
}

/** The names of nodes: a register, a function's result, and a member of all structs with this tag or typedef. */
export const registerNode = (fn: string, register: string): string => `${fn} ${register}`;
const resultNode = (fn: string): string => `${fn} result`;
export const memberNode = (struct: string, member: string): string => `.${struct}.${member}`;

const PACKET_CONTEXTS = /^(__sk_buff|xdp_md|sk_msg_md|sk_reuseport_md|bpf_sock_ops)$/;
const PACKET_FIELDS = new Map<string, Fact>([
  ...['data', 'data_meta', 'skb_data'].map((name) => [name, 'packet'] as const),
  ...['data_end', 'skb_data_end'].map((name) => [name, 'end'] as const),
]);
/** The offsets of those fields in `xdp_md` and `__sk_buff`, which some projects load with inline assembly. */
const PACKET_OFFSETS: Record<string, Fact> = { 0: 'packet', 4: 'end', 8: 'packet', 76: 'packet', 80: 'end' };

const INSTRUCTION = /^\s+(?:(%\S+) = )?(?:(?:must|no)?tail )?(#dbg_declare|\w+) ?(.*)/s;
const ARENA = 'addrspace(1)';
const CASTS = /^(bitcast|inttoptr|ptrtoint|addrspacecast|zext|sext|trunc|freeze)$/;

const operandsIn = (text: string): string[] => splitOutside(text, ',').parts;

class Reader {
  readonly graph = new ValueGraph();
  readonly comparisons: Comparison[] = [];
  readonly uses = new Map<string, Set<string>>();
  readonly #ir: IrModule;
  readonly #types: DebugTypes;
  /** The node of the variable or member that a register is known to be the address of. */
  readonly #addresses = new Map<ValueNode, string>();
  readonly #members = new Map<string, { name: string; type: string | undefined }[]>();
  #fn = '';

  constructor(ir: IrModule) {
    this.#ir = ir;
    this.#types = debugTypesOf(ir);
    for (const line of ir.lines) if (line[0] === '@') this.#global(line);
    for (const { name } of ir.functions.values()) this.graph.add(this.graph.node(`@${name}`), `function:${name}`);
    for (const fn of ir.functions.values()) this.#function(fn);
    this.graph.solve();
  }

  #global(line: string): void {
    const name = line.slice(0, line.indexOf(' '));
    const address = this.graph.node(name);
    if (/ section "\.?maps(\/[^"]*)?"/.test(line)) return this.graph.add(address, `map:${name.slice(1)}`);
    const variable = this.#ir.field(/!dbg (!\d+)/.exec(line)?.[1], 'var');
    this.#declare(address, `${name}*`, this.#ir.field(variable, 'type'));
    for (const node of [address, this.graph.node(`${name}*`)]) this.graph.add(node, 'other');
  }

  /** `address` is that of the variable or member `name`, which has this C type. */
  #declare(address: ValueNode, name: string, type: string | undefined): void {
    this.#addresses.set(address, name);
    if (type !== undefined) this.graph.add(address, `type:${type}`);
    if (!this.#types.isPointer(type)) return;
    this.graph.add(address, `at:${name}`);
    this.#setType(this.graph.node(name), type);
  }

  #setType(node: ValueNode, pointer: string | undefined): void {
    const target = this.#types.isPointer(pointer) && this.#types.baseOf(this.#types.resolve(pointer));
    if (node.typed || !target || !this.#types.resolve(target)) return;
    node.typed = true;
    this.graph.add(node, `type:${target}`);
  }

  #function(fn: IrFunction): void {
    const { graph } = this;
    this.#fn = fn.name;
    this.uses.set(fn.name, new Set());
    const parameters = fn.parameters.map(({ name }) => graph.node(registerNode(fn.name, name)));
    if (!isSubprogram(fn) && parameters[0]) graph.add(parameters[0], 'context');
    // If a parameter points to a pointer, this node stands for that one, also where nothing calls the function.
    fn.parameters.forEach(({ name, type }, index) => {
      parameters[index]!.arena = type.includes(ARENA);
      if (type === 'ptr' || type.endsWith('**')) graph.add(parameters[index]!, `at:${registerNode(fn.name, name)}->`);
    });
    this.#setType(graph.node(resultNode(fn.name)), this.#types.signatureOf(fn)[0]);
    for (const line of this.#ir.lines.slice(fn.start + 1, fn.end)) {
      const [, register, opcode, rest] = INSTRUCTION.exec(line) ?? [];
      if (opcode === undefined) continue;
      const result = register ? graph.node(registerNode(fn.name, register)) : new ValueNode();
      if (!this.#instruction(opcode, rest!, result, register ?? '')) graph.add(result, 'other');
    }
  }

  /** The node of an operand, such as `ptr noundef %x`, `i32 4` or a cast of a global. */
  #value(operand = ''): ValueNode {
    const global = operand.includes('@') ? /@([\w.$-]+)/.exec(operand)?.[1] : undefined;
    if (global !== undefined && this.#ir.functions.has(global)) this.uses.get(this.#fn)!.add(global);
    const last = operand.slice(operand.lastIndexOf(' ') + 1);
    if (global !== undefined && !/getelementptr.* i\d+ [1-9]/.test(operand)) return this.graph.node(`@${global}`);
    if (last[0] === '%' && !last.endsWith(')')) return this.graph.node(registerNode(this.#fn, last));
    const literal = { null: '0', false: '0', true: '1' }[last] ?? last;
    const node = new ValueNode();
    node.facts.add(/^-?\d+$/.test(literal) ? `constant:${literal}` : 'other');
    return node;
  }

  #flow(operand: string | undefined, to: ValueNode, moves = false): true {
    this.graph.link(this.#value(operand), to, this.#fn, moves);
    return true;
  }

  /** Calls `use` with each variable or member that `address` may be that of. Tells whether that is known to be one. */
  #through(address: ValueNode, use: (variable: ValueNode) => void): boolean {
    const known = this.#addresses.get(address);
    if (known !== undefined) use(this.graph.node(known));
    else address.watchers.push((fact) => fact.startsWith('at:') && use(this.graph.node(fact.slice('at:'.length))));
    return known !== undefined;
  }

  /** Tells whether all that the result may be is accounted for. */
  #instruction(opcode: string, rest: string, result: ValueNode, register: string): boolean {
    const { graph } = this;
    const owner = this.#fn;
    if (opcode === 'call') return this.#call(rest, result);
    if (opcode === '#dbg_declare') return this.#describe(operandsIn(rest.slice(1)));
    if (CASTS.test(opcode)) return this.#flow(rest.slice(0, rest.lastIndexOf(' to ')), result);
    const [first, second, ...others] = operandsIn(rest);
    switch (opcode) {
      case 'alloca':
        this.#addresses.set(result, `${registerNode(owner, register)}*`);
        return false;
      case 'load':
        return this.#through(this.#value(second), (variable) => {
          variable.arena ||= first!.includes(ARENA);
          graph.link(variable, result, owner);
        });
      case 'store': {
        const value = this.#value(first);
        return this.#through(this.#value(second), (variable) => graph.link(value, variable, owner));
      }
      case 'getelementptr': {
        const indexes = others.filter((index) => index[0] !== '!');
        const struct = indexes.length === 2 ? /%struct\.(\w+)[.\d]*$/.exec(first!)?.[1] : undefined;
        if (struct !== undefined) this.#member(result, struct, parseInt(indexes[1]!.slice('i32 '.length)), register);
        return this.#flow(second, result, struct !== undefined || indexes.some((index) => !index.endsWith(' 0')));
      }
      case 'select':
        return this.#flow(second, result) && this.#flow(others[0], result);
      case 'phi':
        return [...rest.matchAll(/\[ (.*?), %\S+ \]/g)].every(([, value]) => this.#flow(value, result));
      case 'ret':
        return this.#flow(first, graph.node(resultNode(owner)));
      case 'add':
        // The pointer comes first. A constant that is added to it makes it no other kind of pointer.
        return this.#flow(first, result, true) && (second?.[0] !== '%' || this.#flow(second, result, true));
      case 'sub':
      case 'icmp':
        if (second?.[0] === '%' && !/^(eq|ne) /.test(rest)) {
          const ofPointers = /(ptr|\*) \S+$/.test(first!);
          this.comparisons.push({ owner, sides: [this.#value(first), this.#value(second)], ofPointers });
        }
        return false;
      default:
        return false;
    }
  }

  /** The operands of a `dbg.declare`, which ties a variable's address to its debug node. */
  #describe([address, variable]: string[]): true {
    const node = this.#value(address);
    const name = this.#addresses.get(node);
    if (name !== undefined) this.#declare(node, name, this.#ir.field(variable!.replace('metadata ', ''), 'type'));
    return true;
  }

  /** A struct's members in order. One without a name goes by that of its first member. */
  #membersOf(node: string | undefined): { name: string; type: string | undefined }[] {
    return getOrCreate(this.#members, node ?? '', () =>
      this.#types.elementsOf(node).map((member) => {
        const [name, type] = [this.#types.nameOf(member), this.#types.baseOf(member)];
        return name === '' ? (this.#membersOf(type)[0] ?? { name, type }) : { name, type };
      }),
    );
  }

  /** `address` is that of a member. Padding and bit fields shift `index`, but clang names the register after the member. */
  #member(address: ValueNode, struct: string, index: number, register = ''): void {
    const members = this.#membersOf(this.#types.nodeNamed(`struct ${struct}`) ?? this.#types.nodeNamed(struct));
    const fits = ({ name }: { name: string }): boolean =>
      register.startsWith(`%${name}`) && /^\d*$/.test(register.slice(name.length + 1));
    const indexed = members[index];
    const member = indexed && (/^%?\d*$/.test(register) || fits(indexed)) ? indexed : members.findLast(fits);
    if (!member) return;
    const name = memberNode(struct, member.name);
    const isPointer = this.#types.isPointer(member.type);
    const fact = PACKET_CONTEXTS.test(struct) ? PACKET_FIELDS.get(member.name) : undefined;
    if (fact) this.graph.add(this.graph.node(name), fact);
    if (fact || isPointer) this.#declare(address, name, member.type);
    else if (member.type) this.graph.add(address, `type:${member.type}`);
  }

  #call(text: string, result: ValueNode): boolean {
    const assembly = / asm [^"]*"([^"]*)", "([^"]*)"\(/.exec(text);
    const head = assembly ?? /([@%][\w.$-]+|\))\(/.exec(text);
    if (!head) return false;
    const args = operandsIn(text.slice(head.index + head[0].length));
    if (assembly) return this.#assembly(assembly[1]!, assembly[2]!, args, result);
    const callee = head[1]!;
    if (callee.startsWith('@llvm.')) return this.#intrinsic(callee, args, result);
    const [owner, values, target] = [this.#fn, args.map((arg) => this.#value(arg)), this.#value(callee)];
    const functionOf = (fact: Fact): IrFunction | undefined =>
      fact.startsWith('function:') ? this.#ir.functions.get(fact.slice('function:'.length)) : undefined;
    const pass = (value: ValueNode | undefined, fn: IrFunction, index: number): void => {
      const name = fn.parameters.at(index)?.name;
      if (value && name) this.graph.link(value, this.graph.node(registerNode(fn.name, name)), owner);
    };
    target.watchers.push((fact) => {
      const fn = functionOf(fact);
      if (!fn) return;
      values.forEach((value, index) => pass(value, fn, index));
      this.graph.link(this.graph.node(resultNode(fn.name)), result, owner);
    });
    if (this.#ir.functions.has(callee.slice(1))) return true;
    // A helper such as bpf_loop hands the argument after a callback to that callback's last parameter.
    args.forEach((arg, index) => {
      const callback = this.#ir.functions.get(/@([\w.$-]+)/.exec(arg)?.[1] ?? '');
      if (callback) pass(values[index + 1], callback, -1);
    });
    return false;
  }

  #intrinsic(name: string, args: string[], result: ValueNode): boolean {
    if (name === '@llvm.dbg.declare') return this.#describe(args);
    if (!name.startsWith('@llvm.preserve.')) return false;
    const struct = name.includes('.struct.') ? /elementtype\(%struct\.(\w+)/.exec(args[0]!)?.[1] : undefined;
    if (struct !== undefined) this.#member(result, struct, parseInt(args[2]!.slice('i32 '.length)));
    return this.#flow(args[0], result, !name.includes('.static.offset'));
  }

  #assembly(code: string, constraints: string, args: string[], result: ValueNode): boolean {
    const offset = /^\s*\$0 = \*\(u32 \*\)\(\$1 ?\+ ?\$2\)[;\s]*$/.test(code) ? args[1]?.split(' ').at(-1) : undefined;
    const fact = PACKET_OFFSETS[offset ?? ''];
    if (fact) this.graph.add(result, fact);
    // A barrier gives back the value that it took.
    return fact !== undefined || (code === '' && constraints.startsWith('=r,0') && this.#flow(args[0], result));
  }
}

const known = new WeakMap<IrModule, Values>();

export const valuesOf = (ir: IrModule): Values => getOrCreate(known, ir, () => new Reader(ir));
