// Tries a spy, a mock and a call on each function that a C file's programs call, and counts the failures by cause.
// It exits with 1 if a spy changes a result, a packet, a context or a map.
import { parseArgs } from 'node:util';
import { openSpec } from '../dist/index.js';
import { Functions } from './survey/functions.js';
import { libbpfTools } from './survey/libbpf-tools.js';
import { Changed, Trials } from './survey/trials.js';

const USAGE = `Usage: node scripts/survey.js [OPTION...] FILE.c... [-- CLANG_FLAG...]
       node scripts/survey.js --libbpf-tools [TOOL...]

  --clang NAME        the compiler
  --only KINDS        of spy,mock,call; "run" only runs each program, and takes objects too
  --sample N          try N functions of each file, evenly spaced
  --functions A,B     try just these
  --together N        call N functions from one load, and then each that fails on its own (default 12)
  --link              link the files, and try the functions of the first
  --load JSON         options for every load, such as {"types":{"main":"tc"}}
  --verbose           print each error whole
  --libbpf-tools      run each program of Debian's libbpf-tools`;

const split = process.argv.includes('--') ? process.argv.indexOf('--') : process.argv.length;
const text = { type: 'string' };
const flag = { type: 'boolean' };
const { values, positionals } = parseArgs({
  args: process.argv.slice(2, split),
  allowPositionals: true,
  options: {
    clang: text,
    only: text,
    sample: text,
    together: text,
    functions: text,
    load: text,
    link: flag,
    verbose: flag,
    'libbpf-tools': flag,
  },
});
const kinds = (values['libbpf-tools'] ? 'run' : (values.only ?? 'spy,mock,call')).split(',');
const compileOptions = { clang: values.clang, flags: process.argv.slice(split + 1) };
const loadOptions = JSON.parse(values.load ?? '{}');
/** How many of a function's programs are tried, before it counts as one that cannot be reached here. */
const PROGRAMS_TRIED = 4;
const CALLED_TOGETHER = 12;

/** By kind: how many were tried and worked, and the names of those that failed or need a remark, by cause. */
const tallies = new Map(kinds.map((kind) => [kind, { tried: 0, worked: 0, causes: new Map() }]));
const skipped = new Map();

function note(causes, cause, name) {
  causes.set(cause, [...(causes.get(cause) ?? []), name]);
}

/** The verifier's words, or else the error's first line, without names and numbers. */
function causeOf(error) {
  const [first] = error.message.split('\n');
  const said = error.code === 'ERR_VERIFIER' && /^\S.*?(?::\d+|\(\)|\.[co]): (.*)/m.exec(error.message)?.[1];
  return (said || first)
    .replace(/\w+\(\)/g, 'F()')
    .replace(/\b(R|arg#)?-?\d+\b/g, '$1N')
    .slice(0, 160);
}

function attempt(kind, name, trial) {
  const tally = tallies.get(kind);
  tally.tried++;
  try {
    const remark = trial();
    tally.worked++;
    if (remark) note(tally.causes, `(works, but ${remark})`, name);
  } catch (error) {
    if (error instanceof Changed) process.exitCode = 1;
    note(tally.causes, causeOf(error), name);
    const lines = (error.code ? error.message : error.stack)
      .split(/\n+The verifier's log/)[0]
      .split('\n')
      .filter(Boolean);
    console.log(`${kind} ${name}\n    ${values.verbose ? error.stack : lines.slice(0, 6).join('\n    ')}`);
  }
}

/** Names in an order in which each start is spread evenly over them all. */
function evenly(names, count) {
  const step = Math.max(names.length / count, 1);
  const rank = (index) => index - Math.ceil(Math.floor(index / step) * step);
  return [...names.keys()].sort((a, b) => rank(a) - rank(b)).map((index) => names[index]);
}

function surveyFunctions(paths, spec, trials) {
  const functions = new Functions(
    paths,
    compileOptions,
    spec.programs.map(({ name }) => name),
  );
  const all = values.functions?.split(',') ?? functions.names;
  const toCall = [];
  let left = Number(values.sample ?? all.length);
  console.log(`${paths[0]}: its programs name ${all.length} functions.`);
  for (const name of evenly(all, left)) {
    if (left === 0) break;
    const callers = functions.programsNaming(name).slice(0, PROGRAMS_TRIED);
    const alive = callers.find((one) => functions.isAliveIn(one, name));
    if (!alive) {
      note(skipped, 'dead code with these flags', name);
      continue;
    }
    // A call needs no program, so it is tried also where this kernel runs none of them.
    if (kinds.includes('call')) toCall.push(name);
    const needsProgram = kinds.includes('spy') || kinds.includes('mock');
    const program = needsProgram && callers.find((one) => functions.isAliveIn(one, name) && !trials.plain(one).error);
    if (program || kinds.includes('call')) left--;
    if (!program) {
      if (needsProgram) note(skipped, `its programs do not run here: ${causeOf(trials.plain(alive).error)}`, name);
      continue;
    }
    if (kinds.includes('spy')) attempt('spy', name, () => trials.spy(name, program));
    if (kinds.includes('mock')) attempt('mock', name, () => trials.mock(name, program, functions.resultOf(name)));
  }
  const size = Math.max(Number(values.together ?? CALLED_TOGETHER), 1);
  while (toCall.length > 0) {
    const group = toCall.splice(0, size);
    const worked = group.length > 1 ? trials.callTogether(group, functions) : new Map();
    for (const name of group)
      attempt('call', name, () => (worked.has(name) ? worked.get(name) : trials.call(name, functions)));
  }
}

function survey(label, source) {
  const spec = openSpec(source, compileOptions);
  const trials = new Trials(spec, loadOptions);
  if (kinds.some((kind) => kind !== 'run')) surveyFunctions([source].flat(), spec, trials);
  for (const { name } of kinds.includes('run') ? spec.programs : [])
    attempt('run', `${label} ${name}`, () => trials.run(name));
}

if (values['libbpf-tools']) {
  for (const [tool, bytes] of libbpfTools())
    if (positionals.length === 0 || positionals.includes(tool)) survey(tool, bytes);
} else if (positionals.length === 0 || !kinds.every((kind) => /^(spy|mock|call|run)$/.test(kind))) {
  console.error(USAGE);
  process.exit(2);
} else if (values.link) survey(positionals[0], positionals);
else for (const path of positionals) survey(path, path);

function printCauses(causes) {
  for (const [cause, names] of [...causes].sort((a, b) => b[1].length - a[1].length))
    console.log(`  ${String(names.length).padStart(4)}  ${cause}  [${names.slice(0, 8).join(' ')}]`);
}

console.log();
for (const [kind, { tried, worked, causes }] of tallies) {
  console.log(`${kind}: ${worked} of ${tried}${tried > 0 ? ` (${((100 * worked) / tried).toFixed(1)}%)` : ''}`);
  printCauses(causes);
}
if (skipped.size > 0) console.log('not tried:');
printCauses(skipped);
