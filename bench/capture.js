// Shows that iterating a gzipped capture takes flat memory: the peak for a million packets over that for a tenth as many.
// Run after `npm run build`: node bench/capture.js
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { eth, ipv4, iteratePcap, packet, readPcap, udp, writePcap } from '../dist/packet/index.js';

const [FEW, MANY] = [100_000, 1_000_000];
const MOST_GROWTH = 1.5;
const readers = { iteratePcap, readPcap };

function* traffic(count) {
  const frame = packet(eth(), ipv4(), udp({ checksum: 0 }), new Uint8Array(86));
  const view = new DataView(frame.buffer);
  for (let i = 0; i < count; i++) {
    view.setUint32(frame.length - 4, i);
    yield frame;
  }
}

/** Each reading has a process of its own, since a peak cannot be reset. */
function measure(reader, path, count) {
  const output = execFileSync(process.execPath, [fileURLToPath(import.meta.url), reader, path]);
  const { packets, peakMiB } = JSON.parse(output);
  if (packets !== count) throw new Error(`${reader} gave ${packets} packets of ${count}`);
  return peakMiB;
}

function compare() {
  const folder = mkdtempSync(join(tmpdir(), 'ebpftest-bench-'));
  try {
    const pathOf = (count) => join(folder, `${count}.pcap.gz`);
    for (const count of [FEW, MANY]) writePcap(pathOf(count), traffic(count));
    for (const reader of Object.keys(readers)) {
      const [few, many] = [FEW, MANY].map((count) => measure(reader, pathOf(count), count));
      const ratio = many / few;
      console.log(
        `${reader}: peak memory for ${MANY} packets is ${ratio.toFixed(2)} times that for ${FEW} ` +
          `(${many.toFixed(0)} and ${few.toFixed(0)} MiB)`,
      );
      if (reader === 'iteratePcap' && ratio > MOST_GROWTH) {
        console.error(`iteratePcap's memory is not flat: the ratio may be ${MOST_GROWTH} at most.`);
        process.exitCode = 1;
      }
    }
  } finally {
    rmSync(folder, { recursive: true });
  }
}

function read(reader, path) {
  let packets = 0;
  for (const { data } of readers[reader](path)) {
    if (new DataView(data.buffer).getUint32(data.length - 4) === packets) packets++;
  }
  console.log(JSON.stringify({ packets, peakMiB: process.resourceUsage().maxRSS / 1024 }));
}

if (process.argv[2] in readers) read(process.argv[2], process.argv[3]);
else compare();
