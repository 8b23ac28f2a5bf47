// Holds the public declarations in dist/ against their reports in api/. With --update, it writes the reports again.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';

const root = fileURLToPath(new URL('..', import.meta.url));
const update = process.argv.includes('--update');
const manifest = join(root, 'package.json');
const silent = { default: { logLevel: 'none' } };

function matchesReport(entry, types) {
  const config = ExtractorConfig.prepare({
    packageJsonFullPath: manifest,
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: join(root, types),
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'nodenext', lib: ['esnext'], types: ['node'], strict: true, skipLibCheck: true },
          files: [join(root, types)],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: entry === '.' ? 'index' : entry.slice(2),
        reportFolder: join(root, 'api'),
        reportTempFolder: join(root, '.scratch/api'),
        // A type that is not exported is still public where an exported one mentions it.
        includeForgottenExports: true,
      },
      tsdocMetadata: { enabled: false },
      messages: {
        extractorMessageReporting: {
          ...silent,
          'ae-forgotten-export': silent.default,
          'ae-undocumented': silent.default,
          'ae-missing-release-tag': silent.default,
        },
        tsdocMessageReporting: silent,
      },
    },
  });
  const messageCallback = (message) => void (message.handled = message.category === 'console');
  const { apiReportChanged, errorCount } = Extractor.invoke(config, { localBuild: update, messageCallback });
  return errorCount === 0 && (update || !apiReportChanged);
}

const { exports } = JSON.parse(readFileSync(manifest, 'utf8'));
const changed = Object.entries(exports).filter(([entry, { types }]) => types && !matchesReport(entry, types));
if (changed.length > 0) {
  console.error(
    `The public interface of ${changed.map(([entry]) => join('ebpftest', entry)).join(', ')} has changed: see \`diff -ru api .scratch/api\`.\n` +
      'If programs written against a release still work, run `npm run api` and commit the new report.',
  );
  process.exitCode = 1;
}
