/** Calls of functions whose programs run on made-up input. */
import { describe, expect, test } from 'vitest';
import { kernelStruct, openSpec, skipIfIncapable } from '../../src/index.js';

skipIfIncapable();

const spec = openSpec(new URL('./program-types.bpf.c', import.meta.url));
const { functions } = spec.load({
  call: [
    'is_get',
    'grow',
    'port_of',
    'add_parent',
    'read_parent',
    'parent_of',
    'stamp',
    'page_offset',
    'egress_of',
    'length_of',
    'bucket_of',
  ],
  programs: [],
});
const data = new TextEncoder().encode('GET');

test('a made-up context takes what run() takes', () => {
  expect(functions.is_get({ data, ctx: { local_port: 80 } })).toBe(1);
});

test('it takes its bare fields too', () => {
  expect([80, 81].map((local_port) => functions.is_get({ data, local_port }))).toEqual([1, 0]);
});

test("an sk_skb program's function has real helpers for its packet", () => {
  expect(functions.grow({ data: new Uint8Array(20) })).toBe(24);
});

test("one that reads the socket's fields gets those", () => {
  expect(functions.port_of({ ctx: { local_port: 5 } })).toBe(5);
});

test("an sk_reuseport program's function gets its fields", () => {
  expect(functions.bucket_of({ ctx: { hash: 7 } })).toBe(3);
});

test('the functions of XDP programs for devmaps and cpumaps get theirs', () => {
  expect(functions.egress_of({ ctx: { egress_ifindex: 6 } })).toBe(6);
  expect(functions.length_of({ data: new Uint8Array(33) })).toBe(33);
});

test("a function may compute with a kernel's pointer as with a number", () => {
  expect([functions.page_offset({}), functions.page_offset({ next: {} })]).toEqual([0, 1]);
});

test('local storage lasts from call to call, also where each is loaded anew', () => {
  const { functions, maps } = spec.load({ call: ['visit'], programs: [] });
  const task = kernelStruct('task_struct', {});
  expect([functions.visit(task, 0), functions.visit(task, 1)]).toEqual([1, 11]);
  expect(maps.visits.get(task)).toBe(11);
  expect(() => functions.visit({}, 0)).toThrow('give it a kernelStruct() and not a plain object');
});

test("a struct_ops callback's function takes the fields that this kernel lacks", () => {
  const task = { pid: 2, in_no_kernel: 5 };
  expect(functions.stamp(task)).toBe(7);
  expect(task.in_no_kernel).toBe(7);
});

describe.each([
  { as: 'made-up memory', task: () => kernelStruct('task_struct', { real_parent: { pid: 4 } }) },
  { as: 'an object', task: () => ({ real_parent: { pid: 4 } }) },
])("a struct of the kernel's, given as $as,", ({ task }) => {
  test("is followed by a struct_ops callback's function", () => {
    expect(functions.parent_of(task())).toBe(4);
  });

  test('is followed from a member of a struct', () => {
    expect(functions.add_parent({ task: task(), total: { value: 10 } })).toBe(14);
  });

  test('is read by BPF_CORE_READ', () => {
    expect(functions.read_parent(task())).toBe(4);
  });
});
