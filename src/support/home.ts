/** The user's home folder, where there is one. */
import { homedir } from 'node:os';
import { isAbsolute } from 'node:path';

/** A container's user may have no account and no `HOME`, and then Node throws. */
export function homeFolder(): string | undefined {
  try {
    return isAbsolute(homedir()) ? homedir() : undefined;
  } catch {
    return undefined;
  }
}
