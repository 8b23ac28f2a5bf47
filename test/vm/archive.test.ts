import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cpio } from '../../src/vm/archive/cpio.js';
import { debData } from '../../src/vm/archive/deb.js';
import { type UnpackOptions, unpack } from '../../src/vm/archive/unpack.js';
import { VmError } from '../../src/vm/errors.js';
import { scratch } from '../support/scratch.js';
import { type Member, debOf, rawTar, seal, tarOf } from './archives.js';

const inPieces = (bytes: Buffer) => Readable.from([bytes.subarray(0, 3), bytes.subarray(3, 700), bytes.subarray(700)]);

/** A folder to unpack into, beside a file that must stay as it is. */
function site() {
  const parent = scratch({ victim: 'safe' });
  const root = join(parent, 'root');
  fs.mkdirSync(root);
  const into = (bytes: Buffer, options: Partial<UnpackOptions> = {}) =>
    unpack(inPieces(bytes), root, { name: 'the archive', ...options });
  function expectContained() {
    expect(fs.readdirSync(parent)).toEqual(['root', 'victim']);
    expect(fs.readFileSync(join(parent, 'victim'), 'utf8')).toBe('safe');
    expect(fs.statSync(join(parent, 'victim')).nlink).toBe(1);
    const walk = (folder: string) => {
      for (const entry of fs.readdirSync(folder, { withFileTypes: true })) {
        const path = join(folder, entry.name);
        if (entry.isDirectory()) walk(path);
        else if (fs.existsSync(path)) expect(`${fs.realpathSync.native(path)}/`).toContain(`${root}/`);
      }
    };
    walk(root);
  }
  return { parent, root, into, expectContained };
}

function sample() {
  const long = `${'folder-'.repeat(10)}/${'é'.repeat(40)}`;
  const folder = scratch({ 'boot/vmlinuz': Buffer.alloc(1500, 7), empty: '', [long]: 'long' });
  fs.symlinkSync('boot/vmlinuz', join(folder, 'link'));
  fs.linkSync(join(folder, 'boot/vmlinuz'), join(folder, 'twin'));
  return folder;
}

test.each([['--format=gnu', '-J'], ['--format=pax', '--zstd'], ['--format=ustar', '-z'], ['--format=gnu']])(
  'gives back what tar %s %s packed',
  async (...flags) => {
    const [folder, { root, into }] = [sample(), site()];
    await into(tarOf(folder, ...flags));
    expect(execFileSync('diff', ['-r', '--no-dereference', folder, root]).toString()).toBe('');
  },
);

test.each(['xz', 'zstd', 'gzip', 'none'])('gives back what dpkg-deb -Z%s packed', async (compression) => {
  const { root } = site();
  await unpack(debData(fs.createReadStream(debOf({ 'boot/a': 'one' }, 'fake', compression))), root, { name: 'a.deb' });
  expect(fs.readFileSync(join(root, 'boot/a'), 'utf8')).toBe('one');
});

test.each<[string, (parent: string) => Member[]]>([
  ['a name with ..', () => [{ name: 'a/../../victim' }]],
  ['an absolute name', (parent) => [{ name: `${parent}/victim` }]],
  ['a long name with ..', () => [{ name: 'x', type: 'L', content: '../victim' }, { name: 'fine' }]],
  ['a pax name with ..', () => [{ name: 'x', type: 'x', content: '18 path=../victim\n' }, { name: 'fine' }]],
  ['a link that leads out', () => [{ name: 'up', type: '2', target: '..' }]],
  ['a file under a link', (parent) => [{ name: 'up', type: '2', target: parent }, { name: 'up/victim' }]],
  ['a hard link to a file outside', () => [{ name: 'twin', type: '1', target: '../victim' }]],
  ['a link in place of the folder itself', () => [{ name: '.', type: '2', target: 'elsewhere' }]],
  ['a whiteout of the folder above', () => [{ name: '.wh...' }]],
])('refuses %s', async (_, members) => {
  const { parent, into, expectContained } = site();
  await expect(into(rawTar(...members(parent)), { layer: true })).rejects.toThrow(
    /^Cannot unpack the archive: its entry ".*" points outside its folder\.$/,
  );
  expectContained();
});

test("an absolute link means the archive's own root", async () => {
  const { root, into } = site();
  await into(rawTar({ name: 'usr/lib/a', content: 'ours' }, { name: 'deep/lib', type: '2', target: '/usr/lib' }));
  expect(fs.readFileSync(join(root, 'deep/lib/a'), 'utf8')).toBe('ours');
});

test('a layer deletes what earlier layers hold, and not its own files', async () => {
  const { root, into } = site();
  await into(rawTar({ name: 'gone' }, { name: 'kept' }, { name: 'd/old' }, { name: 'd/e/old' }), { layer: true });
  await into(rawTar({ name: '.wh.gone' }, { name: 'd/e/new' }, { name: 'd/.wh..wh..opq' }), { layer: true });
  expect(fs.readdirSync(root, { recursive: true }).sort()).toEqual(['d', 'd/e', 'd/e/new', 'kept']);
});

test('an archive over a limit is refused', async () => {
  const limits = { bytes: 100_000, entries: 2 };
  const bomb = gzipSync(rawTar({ name: 'zeros', content: '\0'.repeat(200_000) }));
  await expect(site().into(bomb, { limits })).rejects.toThrow('more than the limit of 100000 bytes');
  const many = rawTar({ name: 'a' }, { name: 'b' }, { name: 'c' });
  await expect(site().into(many, { limits })).rejects.toThrow('more than the limit of 2 entries');
  const longName = rawTar({ name: 'x', type: 'L', content: 'a'.repeat(2 ** 20 + 1) }, { name: 'a' });
  await expect(site().into(longName)).rejects.toThrow('over the limit of 1 MiB');
});

test.each(['xz', 'zstd', 'gzip', 'none'])('a %s package that is cut short is never taken for whole', async (kind) => {
  const whole = fs.readFileSync(debOf({ 'boot/a': 'one' }, 'fake', kind));
  for (const size of [0, 7, 30, 200, whole.length - 20, whole.length - 2]) {
    const attempt = unpack(debData(inPieces(whole.subarray(0, size))), site().root, { name: 'a.deb' });
    await expect(attempt).rejects.toThrow('Cannot unpack a.deb: it is cut short.');
  }
});

test.each([0, 512, 700, 1024, 1100])(
  'a tar archive that ends after %i bytes is never taken for whole',
  async (size) => {
    const bytes = rawTar({ name: 'a', content: '\0'.repeat(512) }, { name: 'b' }).subarray(0, size);
    await expect(site().into(bytes)).rejects.toThrow('it is cut short');
  },
);

test.each<[string, Member[]]>([
  ['sparse', [{ name: 'x', type: 'x', content: '22 GNU.sparse.major=1\n' }, { name: 'a' }]],
  ['unknown type', [{ name: 'a', type: 'S' }]],
])('an entry that would not come out as it went in is refused: %s', async (reason, members) => {
  await expect(site().into(rawTar(...members))).rejects.toThrow(reason);
});

const ownErrorOnly = (error: unknown) => expect(error).toBeInstanceOf(VmError);
const damage = fc.array(fc.tuple(fc.nat(2 ** 20), fc.constantFrom(0, 10, 32, 46, 47, 48, 49, 50, 55, 76, 120, 255)), {
  minLength: 1,
  maxLength: 12,
});

test('a tar archive with damaged headers gives our own error, or files inside the folder', async () => {
  const original = tarOf(sample(), '--format=pax', '--blocking-factor=1');
  const fields = [0, 1, 2, 3, 100, 124, 130, 133, 134, 156, 157, 158, 159, 257, 345, 512, 513, 514, 520];
  const headers = [...original.toString('latin1').matchAll(/ustar/g)].map(({ index }) => index - 257);
  const property = fc.asyncProperty(damage, async (changes) => {
    const bytes = Buffer.from(original);
    for (const [place, byte] of changes) {
      const header = headers[place % headers.length];
      bytes[header + fields[(place >> 5) % fields.length]] = byte;
      seal(bytes, header);
    }
    const { into, expectContained } = site();
    await into(bytes, { layer: true }).catch(ownErrorOnly);
    expectContained();
  });
  await fc.assert(property, { seed: 3, numRuns: 300 });
});

test('no series of names and links gets out of the folder', async () => {
  const path = fc
    .array(fc.constantFrom('a', 'b', 'a', 'b', '.', '..', '', 'victim', '.wh.a'), { minLength: 1, maxLength: 3 })
    .map((parts) => parts.join('/'));
  const member = fc.record({ name: path, type: fc.constantFrom('0', '1', '2', '2', '5'), target: path });
  const property = fc.asyncProperty(fc.array(member, { maxLength: 8 }), async (members) => {
    const { into, expectContained } = site();
    for (const one of members) await into(rawTar(one), { layer: true }).catch(ownErrorOnly);
    expectContained();
  });
  await fc.assert(property, { seed: 3, numRuns: 300 });
});

test.each(['xz', 'gzip', 'none'])('a damaged %s package gives our own error, and leaks nothing', async (kind) => {
  const original = fs.readFileSync(debOf({ 'boot/a': 'one' }, 'fake', kind));
  const descriptors = () => fs.readdirSync('/proc/self/fd').length;
  const before = descriptors();
  const property = fc.asyncProperty(damage, async (changes) => {
    const bytes = Buffer.from(original);
    for (const [place, byte] of changes.slice(0, 3)) bytes[place % bytes.length] = byte;
    await unpack(debData(inPieces(bytes)), site().root, { name: 'a.deb' }).catch(ownErrorOnly);
  });
  await fc.assert(property, { seed: 3, numRuns: 100 });
  await expect.poll(descriptors).toBeLessThanOrEqual(before + 2);
});

test('GNU cpio reads our initramfs', () => {
  const input = cpio([
    { name: 'dev', mode: 0o040755 },
    { name: 'init', mode: 0o100755, content: Buffer.from('odd') },
    { name: 'dev/kmsg', mode: 0o020600, device: [1, 11] },
  ]);
  const read = (...args: string[]) => execFileSync('cpio', ['--quiet', ...args], { input }).toString();
  expect(read('-itv')).toMatch(/^drwxr-xr-x .* dev\n-rwxr-xr-x .* 3 .* init\ncrw------- .* 1, +11 .* dev\/kmsg\n$/);
  expect(read('-i', '--to-stdout', 'init')).toBe('odd');
});
