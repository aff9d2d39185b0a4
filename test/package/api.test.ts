import { mkdirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { Extractor, ExtractorConfig } from '@microsoft/api-extractor';
import { expect, it } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };

const entryPoints = Object.entries(manifest.exports).flatMap(([path, target]) =>
  typeof target === 'string'
    ? []
    : [[path.slice(2) || 'main', target.import.replace(/js$/, 'd.ts')]],
);

// After a deliberate change: npm run api:update
it.each(entryPoints)('the public API of %s is as reported', async (name, declarations) => {
  const folder = resolve('reports/api');
  mkdirSync(folder, { recursive: true });
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve('package.json'),
    configObject: {
      projectFolder: resolve('.'),
      mainEntryPointFilePath: resolve(declarations),
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: 'nodenext', types: ['node'], skipLibCheck: true },
          files: [declarations],
        },
      },
      newlineKind: 'lf',
      apiReport: {
        enabled: true,
        reportFileName: name,
        reportFolder: folder,
        reportTempFolder: `${folder}/temp`,
        includeForgottenExports: true,
      },
    },
  });
  expect(
    Extractor.invoke(config, {
      localBuild: true,
      messageCallback: (message) => (message.handled = true),
    }).errorCount,
  ).toBe(0);
  const report = readFileSync(`${folder}/${name}.api.md`, 'utf8').replace(/^ *\/\/.*\n/gm, '');
  await expect(report).toMatchFileSnapshot(`api/${name}.api.md`);
});
