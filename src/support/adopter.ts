/**
 * A subclass puts its private fields on any object. They are as invisible as entries in a WeakMap, which cost much more
 * when garbage is collected.
 */
export class Adopter {
  /** What a constructor returns becomes `this`, and so gets the fields of a subclass. */
  constructor(target: object) {
    return target;
  }
}
