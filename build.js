// Builds the package: the dashboard's page into a module, then lib/ as ES modules and as CommonJS.
import { execFile } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { promisify } from 'node:util';
import { build } from 'rolldown';

const PAGE = 'lib/dashboard/page';
const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

// `npm run typecheck` checks the types; doing it here too would triple every install's wait.
function compile(...flags) {
  return promisify(execFile)(process.execPath, [
    tsc,
    '-p',
    'tsconfig.build.json',
    '--noCheck',
    ...flags,
  ]);
}

// As strings in a module, the page survives bundlers, which leave loose files behind.
const { output } = await build({
  input: `${PAGE}/main.ts`,
  write: false,
  output: { format: 'iife' },
});
const parts = {
  SCRIPT: output[0].code,
  STYLE: readFileSync(`${PAGE}/style.css`, 'utf8'),
  BODY: readFileSync(`${PAGE}/body.html`, 'utf8'),
};
// Browsers hash inline sources after turning CRLF into LF.
const lines = Object.entries(parts).map(
  ([name, text]) =>
    `export const ${name}: string = ${JSON.stringify(text.replaceAll('\r\n', '\n'))};\n`,
);
writeFileSync(`${PAGE}.generated.ts`, lines.join(''));

rmSync('dist', { recursive: true, force: true });
await Promise.all([
  compile('--outDir', 'dist/esm'),
  compile('--outDir', 'dist/cjs', '--module', 'commonjs', '--moduleResolution', 'bundler'),
]);
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');
