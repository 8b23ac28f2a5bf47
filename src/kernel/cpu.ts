import { addon } from './addon.js';

let held = false;

/** Keeps this thread on the CPU that it is on while `action` runs, if the system allows that. */
export function onOneCpu<T>(action: () => T): T {
  if (held || addon().holdCpu() !== 0) return action();
  held = true;
  try {
    return action();
  } finally {
    held = false;
    addon().releaseCpu();
  }
}
