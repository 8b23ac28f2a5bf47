/** The text of a trace leads the reader to the cause of the verdict. */
import { describe, expect, test } from 'vitest';
import { openSpec, skipIfIncapable } from '../../../src/index.js';
import { clangs } from '../../support/objects.js';

skipIfIncapable();

const commentsIn = (text = '') => [...text.matchAll(/\/\/ (\w+)/g)].map(([, name]) => name).join(' ');

describe.each(clangs)('with %s', (clang) => {
  const { programs } = openSpec(new URL('cause.bpf.c', import.meta.url), { clang }).load({ trace: true });
  const textOf = (program: string, mark = 0) => String(programs[program].run({ ctx: { mark } }).trace);

  test.each([
    { through: 'results and variables', program: 'balance', mark: 10, cause: 'slot lookup key empty none picked drop' },
    { through: 'a field of a struct', program: 'fields', mark: 1, cause: 'judge marked judged' },
    { through: 'a tail call that failed', program: 'stranded', mark: 0, cause: 'jump stranded' },
  ])('the verdict is followed back through $through', ({ program, mark, cause }) => {
    expect(commentsIn(textOf(program, mark).split('What decided the result:')[1])).toBe(cause);
  });

  test.each([
    { write: 'to the same field of another struct', program: 'two_structs' },
    { write: 'that a helper may have undone', program: 'overwritten' },
  ])('a write $write is not named as the cause', ({ program }) => {
    expect(textOf(program, 1)).toMatch(/What decided the result:\n.*\n.*\/\/ unknown$/);
  });

  test("a program that ends without a return has that line last, after a helper's error with its sign", () => {
    expect(textOf('leaves')).toMatch(/yes: it is -12\n.*\/\/ exit$/);
  });

  test('a short path that ends with its verdict is not summed up', () => {
    expect(textOf('brief', 1)).toMatch(/^brief\(\) returned TC_ACT_SHOT\n\n.*\n.*yes: it is 1\n.*return 2;$/);
  });

  test('a statement that spans lines is in their order, and a call that only computes is folded', () => {
    expect(textOf('balance')).toMatch(/\.\.\. 6 lines from mix\(\), with no condition\n.*\/\/ slot\n.*\/\/ lookup/);
  });
});
