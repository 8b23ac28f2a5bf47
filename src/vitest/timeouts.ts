/**
 * Keeps the time that ebpftest spends compiling, downloading or booting off vitest's timeouts. vitest checks a timeout
 * twice: by a timer, and by the clock when the test or hook returns.
 */
import { performance } from 'node:perf_hooks';
import { ownTimeSoFar } from '../support/own-time.js';
import { aroundTestFunction, isTestTimeout, onDeadline, runnerConfig, runnerTimers } from './internals.js';
import type { Timers } from './internals.js';

const INSTALLED = Symbol.for('ebpftest timeouts');

/** A timeout that has grown by all of our time whenever it is read as a number, and prints as it was given. */
class GrowingTimeout {
  readonly #given: number;

  constructor(given: number) {
    this.#given = given;
  }

  valueOf(): number {
    return this.#given + ownTimeSoFar();
  }

  toString(): string {
    return String(this.#given);
  }
}

interface PausableTimer {
  /** The timer that will fire next. Each pause starts a new one. */
  handle: NodeJS.Timeout;
  fired: boolean;
}

/** While it is a list, each timer that vitest starts is added. */
let started: PausableTimer[] | undefined;

/** Makes each of these timers wait longer, by as much of our time as has passed since it started. */
function pauseTimers(timers: Timers): void {
  const { setTimeout, clearTimeout } = timers;
  const byFirstHandle = new WeakMap<object, PausableTimer>();
  timers.setTimeout = (callback, delay, ...args) => {
    let counted = ownTimeSoFar();
    let due = performance.now() + Number(String(delay ?? 0));
    const fire = (): void => {
      const added = ownTimeSoFar() - counted;
      counted += added;
      due += added;
      if (added > 0) {
        timer.handle = setTimeout(fire, Math.max(1, due - performance.now()));
        if (!first.hasRef()) timer.handle.unref();
      } else {
        timer.fired = true;
        callback(...args);
      }
    };
    const first = setTimeout(fire, delay instanceof GrowingTimeout ? Number(String(delay)) : delay);
    const timer = { handle: first, fired: false };
    // A browser-like environment may give a number, and its timers are left as they are.
    if (typeof first !== 'object') return (clearTimeout(first), setTimeout(callback, delay, ...args));
    byFirstHandle.set(first, timer);
    started?.push(timer);
    return first;
  };
  timers.clearTimeout = (first) => clearTimeout((first && byFirstHandle.get(first)?.handle) ?? first);
}

function extendDeadline(deadline: { endTime: number }): void {
  const withoutOurs = deadline.endTime - ownTimeSoFar();
  Object.defineProperty(deadline, 'endTime', { get: () => withoutOurs + ownTimeSoFar() });
}

/** vitest 4 has no deadline to extend. So a test that ran to its end, and was late only by our time, passes after all. */
function forgiveOwnTime({ timeout }: { timeout: number }, run: () => unknown): Promise<unknown> {
  const testsClock = (): number => performance.now() - ownTimeSoFar();
  const [start, oursBefore] = [testsClock(), ownTimeSoFar()];
  const timers: PausableTimer[] = [];
  // Three steps in a row, each called by the promise, so that no frame of ours shows in the stack of a failing test.
  const soon = Promise.resolve();
  void soon.then(() => (started = timers));
  const outcome = soon.then(run);
  void soon.then(() => (started = undefined));
  return outcome.catch((error: unknown) => {
    // Once its timer has fired, a test may still be running, and its outcome is unknown.
    const ranToItsEnd = isTestTimeout(error) && timers[0]?.fired === false;
    if (!ranToItsEnd || ownTimeSoFar() === oursBefore || testsClock() - start >= timeout) throw error;
  });
}

/** To be called before a file's tests are declared. It does nothing outside vitest. */
export function excludeOwnTimeFromTimeouts(): void {
  const config = runnerConfig();
  if (!config || Reflect.has(globalThis, INSTALLED)) return;
  Reflect.defineProperty(globalThis, INSTALLED, { value: true });
  runnerTimers().forEach(pauseTimers);
  onDeadline(extendDeadline);
  aroundTestFunction(forgiveOwnTime);
  // A hook cannot be forgiven as a test is, since the function that it returned for cleaning up would be lost.
  const hookTimeout = Number(String(config.hookTimeout));
  if (hookTimeout > 0 && hookTimeout < Infinity) config.hookTimeout = new GrowingTimeout(hookTimeout);
}
