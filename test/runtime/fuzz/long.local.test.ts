/** A search under EBPFTEST_FUZZ, in a vitest of its own. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test, vi } from 'vitest';
import { skipIfIncapable } from '../../../src/index.js';
import { readPcap } from '../../../src/packet/index.js';
import { bin, cleanEnv, project } from '../../support/scratch.js';
import { gate } from './support.js';

skipIfIncapable();

/** The last test's check stands still once its failure is being confirmed, and says so. */
const TESTS = `import { writeSync } from 'node:fs';
  import { expect, test } from 'vitest';
  import { openSpec } from 'ebpftest';
  const { programs } = openSpec('gate.bpf.c').load({ programs: ['little_endian'] });
  test('outlasts its timeout', ({ onTestFinished }) => {
    onTestFinished(({ task }) => writeSync(2, 'errors: ' + (task.result.errors?.length ?? 0) + '\\n'));
    programs.little_endian.fuzz({ runs: 1 }, () => {});
  }, 1000);
  test('fails', () => void programs.little_endian.fuzz({ folder: false }, () => expect.unreachable()));
  test('is interrupted', ({ task }) => {
    writeSync(2, task.file.tasks[1].result.errors[0].message + '\\n');
    process.env.EBPFTEST_FUZZ = '200';
    let failures = 0;
    programs.little_endian.fuzz({}, ({ retval }) => {
      if (retval !== 0) return;
      if (failures++ === 0) throw new Error('it aborted');
      writeSync(2, 'confirming\\n');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 200_000);
    });
  });`;

const cwd = project({ 'gate.bpf.c': readFileSync(gate), 'long.test.ts': TESTS });
let output = '';

beforeAll(async () => {
  const vitest = spawn(bin('vitest'), ['run'], { cwd, env: cleanEnv({ EBPFTEST_FUZZ: '1.5' }), detached: true });
  const closed = once(vitest, 'close');
  for (const stream of [vitest.stdout, vitest.stderr]) stream.on('data', (text) => (output += text));
  try {
    await vi.waitFor(() => expect(output).toContain('confirming'), { timeout: 100_000 });
  } finally {
    // As a terminal does for Ctrl-C.
    process.kill(-vitest.pid!, 'SIGINT');
    await closed;
  }
});

test('shows its progress', () => {
  expect(output).toMatch(
    /^ebpftest: fuzzing little_endian\(\) with seed \d+: \d+ s, [\d,]+ inputs, [\d,]+ inputs a second, \d+ edges, \d+ in the corpus$/m,
  );
});

test("is not ended by vitest's timeout", () => expect(output).toContain('errors: 0'));

test("a failing test's report has the trace once", () => {
  expect(output.match(/little_endian\(\) returned/g)).toHaveLength(1);
});

test('has saved a failure that Ctrl-C keeps it from shrinking', () => {
  const folder = join(cwd, '__fuzz__/long.test.ts/is-interrupted');

  const lastPackets = readdirSync(folder).map((name) => readPcap(join(folder, name)).at(-1)!.data);

  expect(lastPackets.map((data) => Buffer.from(data).readUInt32LE(42))).toEqual([0x5eed1e55]);
});
