/** Reads from libbpf's messages why it gave up on an object, where the cause is not the verifier. */
import { EbpftestError } from '../support/errors.js';
import { Errno, describeErrno } from './errno.js';

/** Something that the object names and this kernel lacks or refuses. */
export interface Missing {
  /** A `target` is what a section attaches to, and a `symbol` a kfunc or a variable of the kernel. A `definition` is another file's. */
  readonly kind: 'target' | 'symbol' | 'definition' | 'kconfig' | 'map' | 'struct_ops';
  readonly name: string | undefined;
  /** The program whose section names it, where libbpf says. */
  readonly program: string | undefined;
}

const PATTERNS: readonly [Missing['kind'], RegExp][] = [
  [
    'target',
    /(?:prog '(?<program>.*?)': )?(?:failed to find kernel BTF type ID of '(?<name>.*?)'|no BTF-based attach target)/,
  ],
  ['kconfig', /extern '?(?<name>(?:CONFIG|LINUX)_\w+)'? \(strong\):? not resolved/],
  ['symbol', /extern \(\w+ ksym\) '(?<name>.*?)': not found/],
  ['symbol', /extern '?(?<name>\w+)'? \(strong\):? not resolved/],
  ['definition', /failed to find BTF for extern '(?<name>.*?)'/],
  ['struct_ops', /struct_ops init_kern: struct (?<name>\w+) is not found/],
  ['map', /map '(?<name>.*?)': failed to create/],
];

const CAUSES: Record<Missing['kind'], (name: string | undefined, errno: number) => string> = {
  target: (name) => (name ? `this kernel lacks the target ${name}` : "a program's section names no target"),
  symbol: (name) => `this kernel lacks ${name}, which is declared __ksym`,
  definition: (name) => `${name} is declared, and defined nowhere`,
  kconfig: (name) => `this kernel's configuration lacks ${name}, which is declared __kconfig`,
  struct_ops: (name) => `this kernel lacks struct ${name}`,
  map: (name, errno) =>
    errno === Errno.EINVAL || errno === Errno.ENOTSUPP || errno === Errno.EOPNOTSUPP
      ? `this kernel refuses map ${name}, for its type, its flags or its sizes`
      : `this kernel refuses map ${name}: ${describeErrno(errno)}`,
};

/** Lines that libbpf prints about a sound object too, or that repeat an earlier one. */
const CHATTER = /skipping (unrecognized data|relo) section|failed to load object|failed to load: -\w/;

function missingIn(said: string): Missing | undefined {
  for (const [kind, pattern] of PATTERNS) {
    const groups = pattern.exec(said)?.groups;
    if (groups) return { kind, name: groups.name, program: groups.program };
  }
  return undefined;
}

/** libbpf gave up on an object, for another cause than the kernel's refusal of a program. */
export class LibbpfError extends EbpftestError {
  declare readonly missing: Missing | undefined;
  /** The cause in a few words, with no full stop. */
  declare readonly reason: string;
  /** What libbpf printed, after a blank line, or nothing. */
  declare readonly details: string;
  /** The process or the machine ran short of something, so another try may succeed. */
  declare readonly transient: boolean;

  constructor(file: string, errno: number, messages: readonly string[]) {
    const said = messages
      .filter((message) => !CHATTER.test(message))
      .join('')
      .trim();
    const transient = errno === Errno.EMFILE || errno === Errno.ENOMEM;
    const missing = errno === Errno.EMFILE ? undefined : missingIn(said);
    // libbpf borrows errno values whose usual text, such as "no such process", would mislead. Its own words do not.
    const ownWords = transient ? undefined : /^libbpf: (.*?)\.?$/m.exec(said)?.[1];
    // libbpf has error numbers of its own, from 4000.
    const fallback = errno >= 4000 ? 'libbpf refuses it' : describeErrno(errno);
    const reason = missing
      ? CAUSES[missing.kind](missing.name, errno)
      : ownWords
        ? `libbpf refuses it: ${ownWords}`
        : fallback;
    const details = said && `\n\n${said.slice(0, 4000)}`;
    super('ERR_LOAD', `Cannot load ${file}: ${reason}.${details}`);
    // Not enumerable, or vitest would print them after the message.
    for (const [key, value] of Object.entries({ missing, reason, details, transient }))
      Object.defineProperty(this, key, { value });
  }
}
