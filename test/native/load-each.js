// Hands libbpf each request in a JSON file, and prints its index first, so that a crash names its cause.
// The second argument is an object whose types stand in for the kernel's.
import { readFileSync, writeSync } from 'node:fs';
import { localKernel } from '../../dist/kernel/connection.js';

const btf = readFileSync(process.argv[3]);
for (const [index, request] of JSON.parse(readFileSync(process.argv[2], 'utf8')).entries()) {
  writeSync(1, `${index}\n`);
  const { errno, handle } = localKernel().loadObject({ ...request, btf, bytes: Buffer.from(request.bytes, 'base64') });
  if (errno === 0) localKernel().closeObject(handle);
}
