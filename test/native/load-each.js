// Hands libbpf each request in a JSON file, and prints its index first, so that a crash names its cause.
import { readFileSync, writeSync } from 'node:fs';
import { addon } from '../../dist/kernel/addon.js';

for (const [index, request] of JSON.parse(readFileSync(process.argv[2], 'utf8')).entries()) {
  writeSync(1, `${index}\n`);
  const { errno, handle } = addon().loadObject({ ...request, bytes: Buffer.from(request.bytes, 'base64') });
  if (errno === 0) addon().closeObject(handle);
}
