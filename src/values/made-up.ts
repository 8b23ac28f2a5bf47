/** Made-up memory. It stands for its address wherever a pointer or a 64-bit integer is taken. */
export abstract class MadeUp {
  /** @internal Puts it in place, if it is not there yet, and gives its address. */
  abstract locate(): bigint;

  /** By this it is not taken for an object of fields. */
  get [Symbol.toStringTag](): 'MadeUp' {
    return 'MadeUp';
  }
}
