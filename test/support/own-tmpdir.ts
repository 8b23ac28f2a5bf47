/** A global setup that removes the run's temporary files. Without isolation, scratch.ts cleans up after one file only. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export default function setup() {
  const folder = (process.env.TMPDIR = mkdtempSync(join(tmpdir(), 'ebpftest-run-')));
  return () => rmSync(folder, { recursive: true, force: true });
}
