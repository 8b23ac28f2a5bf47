/** How a pointer to a function is passed to a stub, which the compiler's passes and the reader of the log must agree on. */

/** The number of the first function that it may be. Smaller ones are null and the helpers, whose pointers are their numbers. */
export const FIRST_FUNCTION = 0x10000;
