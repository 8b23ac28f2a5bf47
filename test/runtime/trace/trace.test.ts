import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { describe, expect, test } from 'vitest';
import { ANY, openSpec, skipIfIncapable } from '../../../src/index.js';
import type { Trace } from '../../../src/index.js';
import { eth, ipv4, packet, udp } from '../../../src/packet/index.js';
import { objectOf } from '../../support/bpf.js';
import { thrownBy } from '../../support/scratch.js';

skipIfIncapable();

const path = fileURLToPath(new URL('path.bpf.c', import.meta.url));
const spec: any = openSpec(path);
const names = readFileSync(path, 'utf8')
  .split('\n')
  .map((text) => /\/\/ (\w+)$/.exec(text)?.[1]);

/** The comments of the lines that ran. */
const route = ({ lines }: Trace) => lines.flatMap(({ line }) => names[line - 1] ?? []);
const conditionAt = ({ conditions }: Trace, name: string) => conditions.find(({ line }) => names[line - 1] === name);
const callAt = ({ calls }: Trace, name: string) => calls.find(({ line }) => names[line - 1] === name);
const textAt = (trace: Trace, name: string) => new RegExp(`// ${name} +(.*)`).exec(String(trace))?.[1];
const data = (ttl = 64) => packet(eth(), ipv4({ src: '10.1.2.3', ttl }), udp());

describe('without mocks', () => {
  const { programs, maps } = spec.load({ trace: true });
  const traceOf = (program: string, mark = 0): Trace => programs[program].run({ ctx: { mark } }).trace;

  test.each([
    {
      through: 'inlined functions and subprograms',
      program: 'shop',
      mark: 0,
      lines: 'first price second price random pay print paid',
    },
    { through: 'a tail call in a subprogram', program: 'jump', mark: 1, lines: 'jump hop landed back' },
    { through: 'a tail call that fails', program: 'jump', mark: 0, lines: 'jump hop stayed back' },
    { through: 'nested loops', program: 'nested', mark: 0, lines: 'outer inner inner outer inner inner outer' },
    { through: 'callbacks', program: 'repeat', mark: 2, lines: 'loop step stepped step stepped looped' },
  ])('lines are in order through $through', ({ program, mark, lines }) => {
    expect(route(traceOf(program, mark))).toEqual(lines.split(' '));
  });

  test('a line names the function that it is written in', () => {
    expect(traceOf('shop').lines[1]).toEqual({ file: path, line: names.indexOf('price') + 1, function: 'price' });
  });

  test.each([
    { name: 'signed', left: -3, operator: '==', right: -3, outcome: true },
    { name: 'converted', left: 2n ** 64n - 3n, operator: '<', right: 4n, outcome: false },
    { name: 'enum', left: 5, operator: '==', right: 0, outcome: false },
    { name: 'switch', left: 2, operator: 'switch', right: 2, outcome: true },
  ])('the operands of the $name comparison have their C type', ({ name, ...condition }) => {
    expect(conditionAt(traceOf('typed', 2), name)).toMatchObject(condition);
  });

  test('a comparison that chooses no way is no condition', () => {
    expect(conditionAt(traceOf('typed'), 'stored')).toBeUndefined();
  });

  test.each([
    { name: 'bounds', left: 'data+34', right: 'data+42', outcome: false },
    { name: 'protocol', left: 0x0800, right: 0x0800, outcome: false },
    { name: 'missing', left: null, operator: '==', outcome: true },
  ])("a packet's $name is read as the C means it", ({ name, ...condition }) => {
    expect(conditionAt(programs.guard.run({ data: data() }).trace, name)).toMatchObject(condition);
  });

  test('a look-up names the map that it was given, and marks a miss', () => {
    const { trace } = programs.guard.run({ data: data(1) });

    expect(callAt(trace, 'lookup')).toMatchObject({ args: ['spare', { value: 0x0a010203 }], result: null });
    expect(textAt(trace, 'lookup')).toContain('spare[10.1.2.3] is missing');
  });

  test('a look-up has the value that it found, also after the map has changed', () => {
    maps.rules.set('10.1.2.3', { limit: 9 });
    const { trace } = programs.guard.run({ data: data() });
    maps.rules.delete('10.1.2.3');
    programs.guard.run({ data: data() });

    expect(callAt(trace, 'lookup')!.result).toEqual({ address: 0, limit: 9 });
  });

  test.each([
    { program: 'typed', mark: 0, name: 'enum', text: 'no: GREEN == RED' },
    { program: 'typed', mark: 9, name: 'switch', text: '9: no case fits' },
    { program: 'shop', mark: 4, name: 'print', text: 'prints "paying 8"' },
    { program: 'jump', mark: 1, name: 'hop', text: 'the tail call to jumps[1] is landing()' },
    { program: 'jump', mark: 0, name: 'hop', text: 'the tail call to jumps[0] is not taken' },
  ])('the text says: $text', ({ program, mark, name, text }) => {
    expect(textAt(traceOf(program, mark), name)).toBe(text);
  });

  test('the text folds a loop, and lines does not', () => {
    const trace = traceOf('repeat', 100);

    expect(String(trace)).toContain('... 97 more rounds');
    expect(route(trace).filter((name) => name === 'step')).toHaveLength(100);
  });

  test('a log that overflows is marked as cut, and has the end of the run', () => {
    const trace = traceOf('repeat', 70_001);

    expect(trace.cut).toBe(true);
    expect(String(trace)).toMatch(/The trace is cut.*more rounds/s);
    expect(route(trace).slice(-3)).toEqual(['step', 'stepped', 'looped']);
  });

  test('made-up input is traced', () => {
    const { trace } = programs.probe.run({ args: [0, 0, 5000] });

    expect(conditionAt(trace, 'size')).toMatchObject({ left: 5000n, right: 4096n, outcome: true });
    expect(trace.lines[0].function).toBe('probe');
  });

  test('a result equals the same one without a trace', () => {
    expect(Object.keys(programs.landing.run())).not.toContain('trace');
  });
});

describe('with mocks', () => {
  const load = (options: object) => spec.load({ programs: ['shop'], trace: true, ...options });
  const callsOf = ({ calls }: Trace) =>
    calls.map(({ name, args, result, line }) => [names[line - 1], name, args, result]);

  test('a run that is made again for an implementation is traced once', () => {
    const { programs, mocks } = load({ mock: ['price', 'bpf_get_prandom_u32'] });
    mocks.price.mockImplementation((item: number) => item * 10);
    mocks.bpf_get_prandom_u32.mockReturnValue(4);
    const { trace } = programs.shop.run({ ctx: { mark: 1 } });

    expect(route(trace)).toEqual(['first', 'second', 'random', 'pay', 'print', 'paid']);
    expect(callsOf(trace).slice(0, 3)).toEqual([
      ['first', 'price', [1], 10],
      ['second', 'price', [2], 20],
      ['random', 'bpf_get_prandom_u32', [], 4],
    ]);
  });

  test("a spy's call comes with its lines", () => {
    const { trace } = load({ spy: ['price'] }).programs.shop.run({ ctx: { mark: 1 } });

    expect(route(trace).slice(0, 4)).toEqual(['first', 'price', 'second', 'price']);
    expect(callsOf(trace).slice(0, 2)).toEqual([
      ['first', 'price', [1], 2],
      ['second', 'price', [2], 3],
    ]);
  });

  test("a fake's lines stand in the place of the function's", () => {
    const { trace } = load({ fake: { price: 'rebate' } }).programs.shop.run();

    expect(route(trace).slice(0, 4)).toEqual(['first', 'rebate', 'second', 'rebate']);
  });

  test('a run that throws for an unexpected call leaves its trace', () => {
    const { programs, mocks, lastTrace } = load({ mock: ['price', 'bpf_get_prandom_u32'] });
    mocks.price.expect(ANY).returns(1);

    expect(thrownBy(() => programs.shop.run()).name).toBe('MockError');
    expect(callAt(lastTrace(), 'second')).toMatchObject({ name: 'price', args: [2] });
  });

  test('a call from the test is traced', () => {
    const { functions, lastTrace } = load({ call: ['pay'] });
    functions.pay(3);

    expect(route(lastTrace())).toEqual(['print', 'paid']);
  });
});

describe('from an object', () => {
  const { programs }: any = openSpec(objectOf(path)).load({ trace: true });

  test('it has line records and calls, and says that it has no more', () => {
    const { trace } = programs.guard.run({ data: data() });

    expect(trace).toMatchObject({ level: 'lines', conditions: [] });
    expect(route(trace)).toEqual(expect.arrayContaining(['adjust', 'bounds', 'protocol', 'lookup']));
    expect(trace.calls.at(-1)).toMatchObject({ args: ['rules', { value: 0x0a010203 }], result: null });
    expect(String(trace)).toContain('Open the C file for more');
  });
});

test('without the option there is no trace, and lastTrace() says how to get one', () => {
  const { programs, lastTrace } = spec.load({ programs: ['landing'], trace: false });

  expect(programs.landing.run().trace).toBeUndefined();
  expect(lastTrace).toThrow('Use load({ trace: true })');
});
