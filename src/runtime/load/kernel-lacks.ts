/** Tells a program's own fault from something that it needs and this kernel lacks, and finds who needs that. */
import { offersHelper } from '../../kernel/helper-support.js';
import type { LibbpfError, Missing } from '../../kernel/libbpf-error.js';
import type { LoadFailure } from '../../kernel/load.js';
import { typeNamed } from '../../kernel/program-types.js';
import { verifierMessageIn } from '../../kernel/verifier-log.js';
import { essentialName } from '../../object/btf-subset.js';
import { reachableFrom } from '../../object/call-graph.js';
import { mapLoadedBy } from '../../object/declarations.js';
import { Binding } from '../../object/elf.js';
import { kfuncOf } from '../../object/instruction.js';
import type { BpfFunction, BpfObject } from '../../object/model.js';
import { calleeOf } from '../../rewrite/call/caller.js';
import { helperName } from '../../rewrite/helpers/helpers.js';
import { isLoadPastContext } from '../../rewrite/stand-in/context-memory.js';
import { EbpftestError, hasCode } from '../../support/errors.js';
import { listOf } from '../../support/names.js';
import type { Image } from '../plan/image.js';
import type { Plan } from '../plan/plan.js';
import type { SelectedProgram } from '../plan/selected-program.js';
import { kernelFunction } from '../run/made-up/kernel-types.js';

/** What a refused program needs. */
export interface Lack {
  /** With no full stop. */
  readonly reason: string;
  /** The helper or kfunc, if it is one. */
  readonly call?: string;
}

const NO_HELPER = /(?:unknown func|invalid func|cannot use helper) \w+#(\d+)/;
const NO_FIELD = /failed to resolve CO-RE relocation <\w+> \[\d+\] (.*?)(?: \(.*)?$/m;

/** Types that any kernel can be asked about. Between them, they have all helpers but those of a few hooks. */
const PROBED_TYPES = [
  'tc',
  'xdp',
  'raw_tp',
  'kprobe',
  'perf_event',
  'syscall',
  'sockops',
  'sk_skb',
  'sk_msg',
  'sk_lookup',
  'sk_reuseport',
  'cgroup_skb',
  'cgroup_sysctl',
  'lwt_xmit',
];

function isOffered(helper: number): boolean {
  return PROBED_TYPES.some((name) => {
    try {
      return offersHelper(typeNamed(name)!, helper);
    } catch (error) {
      // The kernel loads no program of this type.
      if (hasCode(error, 'ERR_KERNEL')) return false;
      throw error;
    }
  });
}

/** A helper that the kernel offers to some other type of program is not lacking: the program may not call it. */
export function lackIn({ log }: LoadFailure): Lack | undefined {
  const field = NO_FIELD.exec(log.slice(-2000))?.[1];
  if (field) return { reason: `this kernel lacks ${field}` };
  const helper = NO_HELPER.exec(verifierMessageIn(log).text)?.[1];
  if (helper === undefined || isLoadPastContext(Number(helper)) || isOffered(Number(helper))) return undefined;
  const call = helperName(Number(helper));
  return { reason: `this kernel lacks ${call}()`, call };
}

function uses(object: BpfObject, program: BpfFunction, name: string | undefined): boolean {
  return reachableFrom(object, [program]).some(({ instructions }) =>
    instructions.some((one) => one.symbol && (mapLoadedBy(object, one) ?? one.symbol).name === name),
  );
}

/** Those of `programs` that cannot load without it. */
export function programsNeeding(
  object: BpfObject,
  programs: readonly SelectedProgram[],
  { kind, name, program }: Missing,
): SelectedProgram[] {
  return programs.filter(({ fn }) => {
    if (kind === 'target') return program ? fn.name === program : fn.section.endsWith(`/${name}`);
    if (kind === 'struct_ops') return fn.section.startsWith('struct_ops');
    const own = object.functions.get(fn.id);
    return own !== undefined && uses(object, own, name);
  });
}

/** The externs that these programs call and that nothing defines. libbpf names only the first that it misses. */
function lackingFunctions(object: BpfObject, programs: readonly SelectedProgram[]): string[] {
  const roots = programs.flatMap(({ fn }) => object.functions.get(fn.id) ?? []);
  const called = reachableFrom(object, roots).flatMap(({ instructions }) =>
    instructions.flatMap((one) => (one.symbol?.binding === Binding.WEAK ? [] : (kfuncOf(one) ?? []))),
  );
  return [...new Set(called)].filter((name) => !kernelFunction(essentialName(name)));
}

function remediesFor({ kind, name }: Missing, object: BpfObject, needing: readonly SelectedProgram[]): string[] {
  if (kind === 'kconfig') return [`give it a value: load({ variables: { ${name}: ... } })`];
  if (kind !== 'symbol' && kind !== 'definition') return [];
  const all = lackingFunctions(object, needing);
  const mock =
    all.length > 1 && all.includes(name!)
      ? `mock all functions that are lacking: load({ mock: [${all.map((one) => `'${one}'`).join(', ')}] })`
      : `if it is a ${kind === 'symbol' ? 'kfunc' : 'function'}, mock it: load({ mock: ['${name}'] })`;
  return kind === 'symbol' ? [mock] : [`link the file that defines ${name}, as in openSpec([a, b])`, mock];
}

/** `selected` is the option `programs`. */
function leavingOut(needing: readonly SelectedProgram[], selected: readonly string[] | undefined): string {
  const names = needing.map(({ fn }) => fn.name);
  const called = names.filter((name) => calleeOf(name) !== undefined);
  const unasked = names.filter((name) => selected && !selected.includes(name) && !called.includes(name));
  const them = needing.length === 1 ? 'it' : 'them';
  if (unasked.length > 0)
    return `${unasked[0]}() is loaded because a program array names it. Leave out what uses that array`;
  if (called.length === 0) return `Leave ${them} out with the option programs`;
  return `Leave ${them} out of the ${called.length < names.length ? 'options programs and' : 'option'} call`;
}

/** The same error, with the programs and called functions that need what is missing, and the way out. */
export function withNeedingPrograms(
  error: LibbpfError,
  { source, options }: Pick<Plan, 'source' | 'options'>,
  { object, programs }: Pick<Image, 'object' | 'programs'>,
): EbpftestError {
  const { missing, reason, details } = error;
  const needing = missing ? programsNeeding(object, programs, missing) : [];
  if (missing?.kind === 'map' && needing.length === 0 && options.programs === undefined) {
    const way = 'No program uses it, so a load with the option programs goes without it.';
    return new EbpftestError('ERR_LOAD', `Cannot load ${source.name}: ${reason}. ${way}${details}`, { cause: error });
  }
  if (!missing || needing.length === 0) return error;
  const names = needing.map(({ fn }) => `${calleeOf(fn.name) ?? fn.name}()`);
  const shown = names.length > 8 ? [...names.slice(0, 8), `${names.length - 8} more`] : names;
  const ways = [leavingOut(needing, options.programs), ...remediesFor(missing, object, needing)].join(', or ');
  return new EbpftestError(
    'ERR_LOAD',
    `Cannot load ${source.name}: ${reason}. ${listOf(shown)} ${needing.length === 1 ? 'needs' : 'need'} it. ${ways}.${details}`,
    { cause: error },
  );
}
