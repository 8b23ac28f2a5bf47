/** Finds and runs other programs, so that none outlives this process. */
import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { basename } from 'node:path';
import { findProgram, pathFolders } from '../support/programs.js';
import { VmError, quoted } from './errors.js';
import { nativeProgram } from './native.js';

/** Debian's package for each tool, where its name is not the tool's. */
const PACKAGES: Record<string, string> = {
  xz: 'xz-utils',
  depmod: 'kmod',
  modprobe: 'kmod',
  'apt-get': 'apt',
  'apt-cache': 'apt',
  'apt-config': 'apt',
};

/** Where distributions put tools that an ordinary user's PATH lacks. */
const ELSEWHERE: Record<string, string[]> = {
  depmod: ['/usr/sbin', '/sbin'],
  modprobe: ['/usr/sbin', '/sbin'],
  virtiofsd: ['/usr/libexec', '/usr/lib', '/usr/lib/qemu'],
};

export function findTool(name: string): string | undefined {
  return findProgram(name, [...pathFolders(), ...(ELSEWHERE[name] ?? [])]);
}

export function requireTool(name: string, purpose: string, packageName = PACKAGES[name] ?? name): string {
  const path = findTool(name);
  if (path) return path;
  throw new VmError(`Cannot ${purpose}: ${name} is not on the PATH. Install the package ${packageName}.`);
}

/** See native/exec-child.c. */
export type Confinement = 'plain' | 'private' | 'read-only';

export interface Ending {
  code: number | null;
  signal: NodeJS.Signals | null;
}

/** A process that cannot outlive this one. */
export class Tool {
  readonly name: string;
  readonly child: ChildProcess;
  /** Settles when it has ended. Its output may still be on the way. */
  readonly ended: Promise<Ending>;
  /** Settles when its output has been read, too. */
  readonly closed: Promise<void>;
  ending: Ending | undefined;
  /** The end of its standard error. */
  stderrTail = '';

  constructor(execChild: string, command: string[], options: SpawnOptions & { confinement?: Confinement }) {
    this.name = basename(command[0] ?? 'exec-child');
    // In a session of its own, so that a Ctrl-C reaches us alone, and we end things in order.
    this.child = spawn(execChild, [String(process.pid), options.confinement ?? 'plain', ...command], {
      ...options,
      detached: true,
    });
    this.child.stderr?.setEncoding('utf8').on('data', (text: string) => {
      this.stderrTail = (this.stderrTail + text).slice(-8192);
    });
    this.ended = new Promise((settle) => {
      this.child.on('exit', (code, signal) => settle((this.ending = { code, signal })));
      this.child.on('error', (error) => {
        this.stderrTail += error.message;
        settle((this.ending = { code: -1, signal: null }));
      });
    });
    this.closed = new Promise((settle) => this.child.on('close', () => settle()));
  }

  /** "was killed by SIGKILL", "exited with status 1" */
  get exitDescription(): string {
    return this.ending?.signal ? `was killed by ${this.ending.signal}` : `exited with status ${this.ending?.code}`;
  }

  /** Kills it and its children. */
  async stop(): Promise<void> {
    if (!this.ending && this.child.pid !== undefined) process.kill(-this.child.pid, 'SIGKILL');
    await this.ended;
    for (const stream of this.child.stdio) stream?.destroy();
  }
}

export interface RunOptions {
  signal?: AbortSignal;
  cwd?: string;
  confinement?: Confinement;
}

/** Runs a command to its end, whatever its status. */
export async function tryTool(command: string[], options: RunOptions = {}): Promise<{ tool: Tool; output: string }> {
  const { signal, ...rest } = options;
  const execChild = await nativeProgram('exec-child');
  signal?.throwIfAborted();
  const env = { ...process.env, LC_ALL: 'C' };
  const tool = new Tool(execChild, command, { ...rest, env, stdio: ['ignore', 'pipe', 'pipe'] });
  const stop = (): void => void tool.stop();
  signal?.addEventListener('abort', stop);
  let output = '';
  tool.child.stdout?.setEncoding('utf8').on('data', (text: string) => (output += text));
  await tool.closed;
  signal?.removeEventListener('abort', stop);
  signal?.throwIfAborted();
  return { tool, output };
}

/** Runs a tool in order to `purpose`, and gives its standard output. */
export async function runTool(purpose: string, [name, ...args]: string[], options: RunOptions): Promise<string> {
  const { tool, output } = await tryTool([requireTool(name!, purpose), ...args], options);
  if (tool.ending?.code === 0) return output;
  throw new VmError(`Cannot ${purpose}: ${name} ${tool.exitDescription}.${quoted(tool.stderrTail)}`);
}
