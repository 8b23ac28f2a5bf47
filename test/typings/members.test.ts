/** The public types are written apart from the classes behind them, so each could gain a member that the other lacks. */
import { join } from 'node:path';
import ts from 'typescript';
import { expect, test } from 'vitest';
import { root } from '../support/scratch.js';

/** The public members of these classes or interfaces, as the file declares them. */
function membersOf(file: string, ...names: string[]) {
  const path = join(root, 'src', file);
  const { statements } = ts.createSourceFile(path, ts.sys.readFile(path)!, ts.ScriptTarget.Latest, true);
  const members = statements
    .filter((node) => ts.isClassDeclaration(node) || ts.isInterfaceDeclaration(node))
    .filter((node) => names.length === 0 || names.includes(node.name!.text))
    .flatMap((node) => [...node.members])
    .filter((member) => !member.getFullText().includes('@internal'))
    .flatMap(({ name }) => (name && !ts.isPrivateIdentifier(name) ? [name.getText()] : []));
  expect(members.length).toBeGreaterThan(1);
  return [...new Set(members)].sort();
}

test.each([
  ['Spec', 'runtime/spec.ts', 'api/spec.ts', ['Spec']],
  ['Collection', 'runtime/collection.ts', 'api/spec.ts', ['Collection']],
  ['Program', 'runtime/program.ts', 'api/program.ts', ['Program']],
  ['Variable', 'runtime/variable.ts', 'api/variable.ts', []],
  ['BpfMap', 'runtime/map.ts', 'api/maps.ts', []],
  ['Expectation', 'mock/expectation.ts', 'api/mock.ts', ['Expectation']],
])('the public types have the members of %s', (name, classFile, typesFile, types) => {
  expect(membersOf(typesFile, ...types)).toEqual(membersOf(classFile, name));
});
