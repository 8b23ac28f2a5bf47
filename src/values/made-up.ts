/** The base class of made-up memory, by which the encoder knows it. */

/** Made-up memory. It stands for its address wherever a pointer or a 64-bit integer is taken. */
export abstract class MadeUp {
  /** @internal Puts it in place, if it is not there yet, and gives its address. */
  abstract locate(): bigint;

  /** Keeps `isRecord` from taking it for an object of fields. */
  get [Symbol.toStringTag](): 'MadeUp' {
    return 'MadeUp';
  }
}
