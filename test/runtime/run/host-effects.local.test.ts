/** That no run reaches the machine. These need its own network namespaces and processes. */
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { skipIfIncapable } from '../../../src/index.js';
import { lazy } from '../../../src/support/memo.js';

skipIfIncapable();

const script = fileURLToPath(new URL('./host-effects.js', import.meta.url));
const withThreeCapabilities = 'setpriv --bounding-set=-all,+bpf,+perfmon,+net_admin';

/** It throws if a signal ends the child. */
const outcomes = lazy((): Record<string, unknown> => {
  const command = `ip link set lo up && exec ${withThreeCapabilities} "$0" "$1"`;
  return JSON.parse(
    execFileSync('unshare', ['-n', 'sh', '-c', command, process.execPath, script], { encoding: 'utf8' }),
  );
});

const [EPERM, EBADF, EINVAL] = [1, 9, 22];

test.each([
  { what: 'run', retval: 0 },
  { what: 'spy', retval: 0 },
  { what: 'benchmark', retval: 0 },
  { what: 'lwt', retval: 0 },
  { what: 'no device', retval: -EINVAL },
  { what: 'bad flags', retval: -EINVAL },
  { what: 'close', retval: -EBADF },
  { what: 'own close', retval: 0 },
  { what: 'attach', retval: -EPERM },
  { what: 'signal', retval: 0 },
  { what: 'timed signal', retval: 0 },
])('$what gives $retval and has no effect', ({ what, retval }) => {
  expect(outcomes()[what]).toEqual({ retval, sent: 0 });
});
