/** Chooses the CPU for runs and for writes to maps. The thread is bound to it only during each such call. */
import { NONE } from './client/wire.js';
import { isLocalKernel, kernel } from './connection.js';

let chosen = NONE;

/** The CPU for the next command. */
export const chosenCpu = (): number => chosen;

/** The CPU that a run would be on now, if none were chosen. */
export const currentCpu = (): number => kernel().listCpus().current;

/** Those that are online, and that this process may use. There are none where it may not choose. */
export const usableCpus = (): number[] => kernel().listCpus().usable;

/** Makes the runs and map writes of `action` on `cpu`. */
export function onCpu<T>(cpu: number, action: () => T): T {
  const before = chosen;
  chosen = cpu;
  try {
    return action();
  } finally {
    chosen = before;
  }
}

/** Makes the runs and map writes of `action` all on one CPU, if the system allows that. */
export function onOneCpu<T>(action: () => T): T {
  // A guest's agent never leaves its CPU unasked.
  if (chosen !== NONE || !isLocalKernel()) return action();
  const { current, usable } = kernel().listCpus();
  return usable.length > 0 ? onCpu(current, action) : action();
}
