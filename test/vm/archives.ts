import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { scratch } from '../support/scratch.js';

/** The system's tar packs a folder. */
export const tarOf = (folder: string, ...flags: string[]) =>
  execFileSync('tar', ['-c', '-C', folder, ...flags, '.'], { maxBuffer: 1 << 28 });

export interface Member {
  name: string;
  type?: string;
  target?: string;
  content?: string;
}

/** Sets the checksum of the tar header at `at`. */
export function seal(archive: Buffer, at = 0) {
  archive.fill(' ', at + 148, at + 156);
  const sum = archive.subarray(at, at + 512).reduce((total, byte) => total + byte, 0);
  archive.write(`${sum.toString(8).padStart(6, '0')}\0`, at + 148);
  return archive;
}

/** An archive of entries that no tar would write. */
export function rawTar(...members: Member[]) {
  const blocks = members.flatMap(({ name, type = '0', target = '', content = '' }) => {
    const header = Buffer.alloc(512);
    header.write(name);
    header.write('0000644', 100);
    header.write(content.length.toString(8).padStart(11, '0'), 124);
    header.write(type + target, 156);
    return [seal(header), Buffer.from(content), Buffer.alloc(-content.length & 511)];
  });
  return Buffer.concat([...blocks, Buffer.alloc(1024)]);
}

/** dpkg-deb packs `files`. */
export function debOf(
  files: Record<string, string | Uint8Array>,
  name = 'linux-image-fake',
  compression = 'xz',
  fields = '',
) {
  const control = `Package: ${name}\nVersion: 1\nArchitecture: amd64\nMaintainer: none\n${fields}Description: a kernel\n`;
  const path = join(scratch(), `${name}.deb`);
  execFileSync('dpkg-deb', [`-Z${compression}`, '-b', scratch({ ...files, 'DEBIAN/control': control }), path]);
  return path;
}

/** A folder in the OCI image layout, with one image tagged `latest`. */
export function ociLayout(...layers: Buffer[]) {
  const files: Record<string, string | Buffer> = { 'oci-layout': '{"imageLayoutVersion":"1.0.0"}' };
  const digestOf = (bytes: Buffer) => `sha256:${createHash('sha256').update(bytes).digest('hex')}`;
  const blob = (kind: string, content: Buffer | object) => {
    const bytes = Buffer.isBuffer(content) ? content : Buffer.from(JSON.stringify(content));
    files[`blobs/${digestOf(bytes).replace(':', '/')}`] = bytes;
    return { mediaType: `application/vnd.oci.image.${kind}`, digest: digestOf(bytes), size: bytes.length };
  };
  const rootfs = { type: 'layers', diff_ids: layers.map(digestOf) };
  const manifest = blob('manifest.v1+json', {
    schemaVersion: 2,
    config: blob('config.v1+json', { architecture: 'amd64', os: 'linux', rootfs }),
    layers: layers.map((layer) => blob('layer.v1.tar+gzip', gzipSync(layer, { level: 1 }))),
  });
  const annotations = { 'org.opencontainers.image.ref.name': 'latest' };
  files['index.json'] = JSON.stringify({ schemaVersion: 2, manifests: [{ ...manifest, annotations }] });
  return scratch(files);
}
