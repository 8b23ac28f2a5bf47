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
import { EbpftestError, hasCode } from '../../support/errors.js';
import { listOf } from '../../support/names.js';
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
  if (helper === undefined || isOffered(Number(helper))) return undefined;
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

const REMEDIES: Partial<Record<Missing['kind'], (name: string) => string>> = {
  symbol: (name) => `, or if it is a kfunc, mock it: load({ mock: ['${name}'] })`,
  definition: (name) =>
    `, or link the file that defines ${name}, as in openSpec([a, b]), or if it is a function, mock it: load({ mock: ['${name}'] })`,
  kconfig: (name) => `, or give it a value: load({ variables: { ${name}: ... } })`,
};

/** libbpf names only the first kfunc that it misses. */
function lackingKfuncs(object: BpfObject, programs: readonly SelectedProgram[]): string[] {
  const roots = programs.flatMap(({ fn }) => object.functions.get(fn.id) ?? []);
  const called = reachableFrom(object, roots).flatMap(({ instructions }) =>
    instructions.flatMap((one) => (one.symbol?.binding === Binding.WEAK ? [] : (kfuncOf(one) ?? []))),
  );
  return [...new Set(called)].filter((name) => !kernelFunction(essentialName(name)));
}

function remedyFor({ kind, name }: Missing, object: BpfObject, needing: readonly SelectedProgram[]): string {
  const kfuncs = kind === 'symbol' ? lackingKfuncs(object, needing) : [];
  if (kfuncs.length < 2 || !kfuncs.includes(name!)) return REMEDIES[kind]?.(name!) ?? '';
  return `, or mock the kfuncs that this kernel lacks: load({ mock: [${kfuncs.map((one) => `'${one}'`).join(', ')}] })`;
}

/** The same error, with the programs and called functions that need what is missing, and the way out. */
export function withNeedingPrograms(
  error: LibbpfError,
  file: string,
  object: BpfObject,
  programs: readonly SelectedProgram[],
): EbpftestError {
  const { missing, reason, details } = error;
  const needing = missing ? programsNeeding(object, programs, missing) : [];
  if (!missing || needing.length === 0) return error;
  const [verb, them] = needing.length === 1 ? ['needs', 'it'] : ['need', 'them'];
  const names = needing.map(({ fn }) => `${calleeOf(fn.name) ?? fn.name}()`);
  const shown = names.length > 8 ? [...names.slice(0, 8), `${names.length - 8} more`] : names;
  const options = new Set(needing.map(({ fn }) => (calleeOf(fn.name) === undefined ? 'programs' : 'call')));
  const way = options.has('call')
    ? `of the option${options.size > 1 ? 's programs and' : ''} call`
    : 'with the option programs';
  return new EbpftestError(
    'ERR_LOAD',
    `Cannot load ${file}: ${reason}. ${listOf(shown)} ${verb} it. Leave ${them} out ${way}${remedyFor(missing, object, needing)}.${details}`,
    { cause: error },
  );
}
