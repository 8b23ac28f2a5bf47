/** Maps that one collection takes over from another, through the option `maps`. */
import type { MapAccess } from '../../kernel/map-access.js';
import { mapTypeName } from '../../kernel/map-types.js';
import type { MapDeclaration } from '../../object/declarations.js';
import { EbpftestError } from '../../support/errors.js';
import { mapKindOf } from './kinds.js';
import { sizesForKernel } from './sizes.js';

/** What a load needs to know of a map that it is to share. */
export interface SharedMap {
  readonly access: MapAccess;
  /** Whether its collection has mocks or captures printk. */
  readonly rewrites: boolean;
  /** The CPU of its collection. */
  readonly cpu: number;
}

/** The method by which a `BpfMap` describes itself. It throws if its collection is closed. */
export const SHARE = Symbol('share');

/** Gives `undefined` for anything but a map, such as the sizes that the option `maps` also takes. */
export function asShared(value: unknown): SharedMap | undefined {
  return (value as { [SHARE]?: () => SharedMap } | undefined)?.[SHARE]?.();
}

const shapeOf = (type: number, keySize: number, valueSize: number): string =>
  `the type ${mapTypeName(type)}, with keys of ${keySize} bytes and values of ${valueSize}`;

/** libbpf takes any map in place of any other, and the test would then read it by the wrong type. */
export function checkShareable(declared: MapDeclaration, { access, rewrites }: SharedMap, ownRewrites: boolean): void {
  const { type, keySize, valueSize } = access.info;
  const own = sizesForKernel(declared);
  const wanted = shapeOf(
    declared.type,
    own.keySize ?? declared.key.size,
    own.valueSize ?? (declared.value.size || valueSize),
  );
  const given = shapeOf(type, keySize, valueSize);
  const refuse = (cause: string): never => {
    throw new EbpftestError(
      'ERR_ARGUMENT',
      `Cannot use map ${access.name} of another collection as ${declared.name}: ${cause}`,
    );
  };
  if (wanted !== given) refuse(`it has ${given}, and ${declared.name} is declared with ${wanted}.`);
  if (mapKindOf(type).holds === 'programs' && (rewrites || ownRewrites)) {
    refuse(
      'a tail call through it would leave its collection, and mocks and printk follow the runs of their own collection only. ' +
        'Open both files as one spec.',
    );
  }
}
