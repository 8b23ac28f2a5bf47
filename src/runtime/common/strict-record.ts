import { Adopter } from '../../support/adopter.js';
import { EbpftestError } from '../../support/errors.js';
import { suggestion } from '../../support/names.js';

/** What printers, matchers and `await` look for on any object. */
const PROBED =
  /^(then|toJSON|asymmetricMatch|\$\$typeof|nodeType|tagName|hasAttribute|_isMockFunction|@@.*|inspect|__esModule)$/;

type Complain = (name: string) => string;

class Complaining extends Adopter {
  readonly #complain: Complain;

  constructor(record: object, complain: Complain) {
    super(record);
    this.#complain = complain;
  }

  static of(record: object): Complain | undefined {
    return #complain in record ? record.#complain : undefined;
  }
}

/** The prototype of every such record. With one for each, V8 would build each record's shape anew at each load. */
const guard = new Proxy(
  {},
  {
    get(target, name, receiver): unknown {
      const complain = Complaining.of(receiver as object);
      if (!complain || typeof name === 'symbol' || name in target || PROBED.test(name))
        return Reflect.get(target, name, receiver);
      throw new EbpftestError('ERR_NAME', complain(name));
    },
  },
);

/** A fixed record on which an unknown name throws what `complain` says. Known names cost nothing extra. */
export function namedRecord<T>(
  entries: Iterable<readonly [string, T]>,
  complain: Complain,
): Readonly<Record<string, T>> {
  const record = Object.create(guard) as Record<string, T>;
  new Complaining(record, complain);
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
