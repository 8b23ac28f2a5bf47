import { expectTypeOf } from 'vitest';
import { ANY } from 'ebpftest';
import names from './names.bpf.c';
import bare from './bare.o';

const { variables, mocks, programs, functions } = names.load({ mock: ['new', 'bpf_imaginary'], call: ['by_value'] });

expectTypeOf(variables.function.get().new).toEqualTypeOf<number>();
expectTypeOf(variables.export.get()).toEqualTypeOf<{ delete: Uint8Array }>();
expectTypeOf(variables.first.get()).toEqualTypeOf<{ one: number }>();
expectTypeOf(variables.second.get()).toEqualTypeOf<{ two: number }>();
expectTypeOf(variables.list.get()).toExtend<{ next: bigint; inner: { x: number } }>();
expectTypeOf(variables.bits.get()).toExtend<{ on: number; narrow: number; wide: bigint }>();
expectTypeOf(variables.points.get()).toEqualTypeOf<{ x: number }[]>();
expectTypeOf(variables['await.count'].get() + variables.$dollar.get() + variables.größe.get()).toBeNumber();
expectTypeOf(functions.by_value({ x: 1 })).toEqualTypeOf<{ x: number }>();
expectTypeOf(programs.with.run({ ctx: { x: 1 } }).ctx).toEqualTypeOf<{ x: number }>();
expectTypeOf(names.enums.unused.LONELY).toEqualTypeOf<7>();
variables.function.set({ new: 1 });
variables.list.set({ next: null });
variables.bits.set({ on: true });
variables.in.set('undefined');
programs.unplaced.run({ ctx: { anything: 1 } });
mocks.new.expect(1, { new: 2 }, 3, 'text').sets({ class: { new: 1 } });
mocks.bpf_imaginary.expect(ANY, 0).returns(1);

// An object without BTF has only sizes.
const plain = bare.load().variables;
expectTypeOf(plain.sample.get()).toEqualTypeOf<Uint8Array>();
plain.runs.set(1);
