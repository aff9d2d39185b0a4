// Builds the package: the dashboard's page into a module, then lib/ as ES modules and as CommonJS,
// joined so that a process which loads both runs only one.
import { execFile } from 'node:child_process';
import { cpSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, relative } from 'node:path/posix';
import { promisify } from 'node:util';
import { buildPage, PAGE_MODULE } from './build-page.js';

const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');

// `npm run typecheck` checks the types; doing it here too would triple every install's wait.
function compile(...flags) {
  return promisify(execFile)(process.execPath, [
    // A run this short spends more on optimising tsc than that saves.
    '--no-opt',
    tsc,
    '-p',
    'tsconfig.build.json',
    '--noCheck',
    ...flags,
  ]);
}

writeFileSync(PAGE_MODULE, await buildPage());

rmSync('dist', { recursive: true, force: true });
await Promise.all([
  compile('--outDir', 'dist/esm'),
  compile(
    '--outDir',
    'dist/cjs',
    '--module',
    'commonjs',
    '--moduleResolution',
    'bundler',
    '--declaration',
    'false',
  ),
]);
// The declarations are the same for both.
cpSync('dist/esm', 'dist/cjs', { recursive: true, filter: (path) => !path.endsWith('.js') });
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');

// Errors, injection tokens and the core module are known by identity, so each of these modules
// exports the values of whichever build loaded it first. Every side entry point brings its own
// main one along, which makes the same build the first for all that the core depends on.
const manifest = JSON.parse(readFileSync('package.json', 'utf8'));
const JOINED = [
  ...Object.values(manifest.exports).flatMap(
    (target) => target.import?.replace('./dist/esm/', '') ?? [],
  ),
  'nest/core.module.js',
  'errors/config-error.js',
];

function join(file) {
  const own = basename(file).replace(/js$/, 'own.js');
  const exported = readFileSync(`dist/cjs/${file}`, 'utf8').matchAll(/exports\.(\w+) = /g);
  const names = [...new Set(Array.from(exported, ([, name]) => name))];
  const isSideEntry = file.endsWith('/index.js');
  const main = `${relative(dirname(file), '.')}/index.js`;
  // By Nest's own class, since a second copy of Nest, as after jest.resetModules(), needs a second of ours.
  const choice = `const copies = (globalThis[Symbol.for('${manifest.name}@${manifest.version}')] ??= new WeakMap());
if (!copies.has(HttpException)) copies.set(HttpException, {});
const first = (copies.get(HttpException)['${file}'] ??= own);`;
  const sources = {
    esm: [
      "import { HttpException } from '@nestjs/common';",
      isSideEntry && `import '${main}';`,
      `import * as own from './${own}';`,
      choice,
      `export const { ${names.join(', ')} } = first;`,
    ],
    cjs: [
      "'use strict';",
      "Object.defineProperty(exports, '__esModule', { value: true });",
      "const { HttpException } = require('@nestjs/common');",
      isSideEntry && `require('${main}');`,
      `const own = require('./${own}');`,
      choice,
      ...names.map((name) => `exports.${name} = first.${name};`),
    ],
  };
  for (const [format, source] of Object.entries(sources)) {
    renameSync(`dist/${format}/${file}`, `dist/${format}/${dirname(file)}/${own}`);
    writeFileSync(`dist/${format}/${file}`, `${source.filter(Boolean).join('\n')}\n`);
  }
}

JOINED.forEach(join);
