/** Records that throw on a name that they lack, so that a misspelt name is never `undefined`. */
import { EbpftestError } from '../../support/errors.js';
import { suggestion } from '../../support/names.js';

/** What printers, matchers and `await` look for on any object. */
const PROBED =
  /^(then|toJSON|asymmetricMatch|\$\$typeof|nodeType|tagName|hasAttribute|_isMockFunction|@@.*|inspect|__esModule)$/;

type DescribeMissing = (name: string) => string;

const describers = new WeakMap<object, DescribeMissing>();

/** The prototype of every such record. Only reads of names that a record lacks reach it. */
const guard = new Proxy(
  {},
  {
    get(target, name, receiver): unknown {
      const describeMissing = describers.get(receiver as object);
      if (!describeMissing || typeof name === 'symbol' || name in target || PROBED.test(name))
        return Reflect.get(target, name, receiver);
      throw new EbpftestError('ERR_NAME', describeMissing(name));
    },
  },
);

/** A fixed record on which an unknown name throws what `describeMissing` says. Known names cost nothing extra. */
export function namedRecord<T>(
  entries: Iterable<readonly [string, T]>,
  describeMissing: DescribeMissing,
): Readonly<Record<string, T>> {
  const record = Object.create(guard) as Record<string, T>;
  describers.set(record, describeMissing);
  for (const [name, value] of entries) Object.defineProperty(record, name, { value, enumerable: true });
  return Object.preventExtensions(record);
}

export function noSuch(file: string, kind: string, name: string, known: Iterable<string>): string {
  return `${file} has no ${kind} named ${name}. ${suggestion(name, known)}`;
}

/** The item of this name, or an error that offers the nearest. */
export function itemNamed<T extends { name: string }>(
  file: string,
  kind: string,
  name: string,
  items: readonly T[],
): T {
  const found = items.find((item) => item.name === name);
  if (!found)
    throw new EbpftestError(
      'ERR_NAME',
      noSuch(
        file,
        kind,
        name,
        items.map((item) => item.name),
      ),
    );
  return found;
}
