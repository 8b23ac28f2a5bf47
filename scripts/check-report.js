// Fails unless vitest's JSON report shows that every test ran.
import { readFileSync } from 'node:fs';

const { testResults } = JSON.parse(readFileSync(process.argv[2], 'utf8'));
const tests = testResults.flatMap((file) => file.assertionResults.map((test) => ({ ...test, file: file.name })));
const left = tests.filter(({ status }) => status !== 'passed');
for (const { status, file, fullName } of left) console.error(`${status}: ${file}: ${fullName}`);
if (tests.length === 0) console.error('No test ran.');
process.exitCode = left.length > 0 || tests.length === 0 ? 1 : 0;
