/** Reads package.json files: ours, and those of the packages that we run on. */
import { readFileSync } from 'node:fs';

export interface Manifest {
  version: string;
  type?: string;
  engines?: { node?: string };
  dependencies?: Record<string, string>;
  devDependencies?: Record<string, string>;
  peerDependencies?: Record<string, string>;
}

export const readManifest = (path: string | URL): Manifest => JSON.parse(readFileSync(path, 'utf8')) as Manifest;

export const ownManifest = (): Manifest => readManifest(new URL('../../package.json', import.meta.url));
