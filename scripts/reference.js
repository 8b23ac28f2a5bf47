// Writes docs/reference/ from the declarations' comments and the commands' help. With --check, it fails if that is stale.
// Each .ts file in scripts/reference/ is one page.
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { Application, Converter, ReflectionKind } from 'typedoc';
import { root } from './addon.js';

process.chdir(root);
const [PAGES, DRAFT, ENTRIES] = ['docs/reference', '.scratch/reference', 'scripts/reference'];
const read = (path) => fs.readFileSync(path, 'utf8');

function fail(message) {
  console.error(message);
  process.exit(1);
}

function checkVariables() {
  const namesIn = (text) => new Set(text.match(/\bEBPFTEST_[A-Z_]*[A-Z]\b/g));
  const sources = fs.readdirSync('src', { recursive: true }).filter((name) => name.endsWith('.ts'));
  const used = namesIn(sources.map((name) => read(join('src', name))).join());
  const described = namesIn(read(`${ENTRIES}/environment.ts`).replace(/\/\*[^]*?\*\//g, ''));
  const odd = [...used, ...described].filter((name) => !used.has(name) || !described.has(name));
  if (odd.length > 0) fail(`${ENTRIES}/environment.ts and src/ disagree about ${odd.join(', ')}.`);
}

/** Users construct nothing. A type that is mentioned and not exported has a section only if it is declared with the public ones. */
function removePrivateParts(project) {
  project.getReflectionsByKind(ReflectionKind.Constructor).forEach((one) => project.removeReflection(one));
  const entries = ['src/index.ts', 'src/packet/index.ts', 'src/vitest/plugin/index.ts'];
  const exporting = [...entries, ...fs.readdirSync(ENTRIES).map((name) => join(ENTRIES, name))].map(read).join();
  for (const child of project.children.flatMap((page) => page.children)) {
    const path = project.getSymbolIdFromReflection(child)?.packagePath ?? '';
    const isPublic =
      (path.startsWith('src/api/') && child.kindOf([ReflectionKind.TypeAlias, ReflectionKind.Interface])) ||
      new RegExp(`\\b${child.name}\\b`).test(exporting);
    if (!isPublic) project.removeReflection(child);
  }
}

/** A section that only lists again, with no description, what the signature above it shows. */
const REPEATS_SIGNATURE =
  /^#+ (?:(?:Type Parameters|Parameters)\n\n(?!.*Description)(?:\|.*\n)+|Returns\n\n.*\n)(?:\n(?=#|\*\*\*)|$(?![^]))/gm;

async function writeDeclarations() {
  const app = await Application.bootstrapWithPlugins({
    plugin: ['typedoc-plugin-missing-exports', 'typedoc-plugin-markdown'],
    // An export is described on the first page that has it.
    entryPoints: ['errors', 'ebpftest', 'packet', 'plugin', 'environment'].map((name) => `${ENTRIES}/${name}.ts`),
    tsconfig: `${ENTRIES}/tsconfig.json`,
    out: DRAFT,
    readme: 'none',
    logLevel: 'Error',
    skipErrorChecking: true,
    disableSources: true,
    excludeExternals: true,
    excludeInternal: true,
    excludeProtected: true,
    placeInternalsInOwningModule: true,
    groupOrder: ['Functions', 'Variables', 'Classes', 'Interfaces', 'Type Aliases', '*'],
    router: 'module',
    hidePageHeader: true,
    hideBreadcrumbs: true,
    useCodeBlocks: true,
    expandParameters: true,
    parametersFormat: 'table',
    interfacePropertiesFormat: 'table',
    classPropertiesFormat: 'table',
    typeAliasPropertiesFormat: 'table',
    typeDeclarationFormat: 'table',
    tableColumnSettings: { hideInherited: true, hideOverrides: true, hideModifiers: true, hideSources: true },
  });
  // Before TypeDoc sorts the declarations into groups.
  app.converter.on(Converter.EVENT_RESOLVE_BEGIN, ({ project }) => removePrivateParts(project), -1000);
  const project = await app.convert();
  if (!project) fail('TypeDoc cannot read the sources.');
  await app.generateOutputs(project);
  for (const name of fs.readdirSync(DRAFT))
    fs.writeFileSync(join(DRAFT, name), read(join(DRAFT, name)).replace(REPEATS_SIGNATURE, ''));
}

function writeCommands() {
  const help = (...args) =>
    execFileSync(process.execPath, ['dist/cli/main.js', ...args, '--help'], { encoding: 'utf8' });
  const sections = [...help().matchAll(/^ +(\w+)/gm)].map(
    ([, name]) => `## ${name}\n\n\`\`\`text\n${help(name)}\`\`\`\n`,
  );
  fs.writeFileSync(
    `${DRAFT}/commands.md`,
    ['# Commands\n\nRun them as `npx ebpftest COMMAND`.\n', ...sections].join('\n'),
  );
}

const INDEX = `# Reference

These pages are generated from the source's comments, by \`npm run reference\`.

| page | subject |
| --- | --- |
| [ebpftest](ebpftest.md) | specs, collections, programs, maps, mocks, verdicts and matchers, with their options |
| [ebpftest/packet](packet.md) | layers and captures |
| [ebpftest/plugin](plugin.md) | the plugin's options |
| [Errors](errors.md) | classes and codes |
| [Environment](environment.md) | variables |
| [Commands](commands.md) | the program \`ebpftest\` |
`;

checkVariables();
fs.rmSync(DRAFT, { recursive: true, force: true });
await writeDeclarations();
writeCommands();
fs.writeFileSync(`${DRAFT}/README.md`, INDEX);

if (process.argv.includes('--check')) {
  const contentOf = (folder) => fs.readdirSync(folder).map((name) => name + read(join(folder, name)));
  if (contentOf(PAGES).join() !== contentOf(DRAFT).join())
    fail(`${PAGES} is stale: see \`diff -ru ${PAGES} ${DRAFT}\`. Run \`npm run reference\`, and commit the result.`);
} else {
  fs.rmSync(PAGES, { recursive: true, force: true });
  fs.cpSync(DRAFT, PAGES, { recursive: true });
}
