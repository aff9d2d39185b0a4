// Bundles the shop or the demo with the sources of lib/. That is quick enough to do before every
// run, so nothing is ever stale, and it neither reads nor writes dist/.
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { build } from 'rolldown';
import { buildPage, PAGE_MODULE } from '../build-page.js';

const ENTRIES = { shop: 'sample-app/main.ts', demo: 'sample-app/demo/main.ts' };
const { devDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));

const freshPage = {
  name: 'fresh-page',
  resolveId: { filter: { id: /\/page\.generated\.js$/ }, handler: () => PAGE_MODULE },
  load: { filter: { id: /\/page\.generated\.ts$/ }, handler: buildPage },
};

const program = process.argv[2];
const { output } = await build({
  input: ENTRIES[program],
  platform: 'node',
  // Its paths lead the package's name to lib/.
  tsconfig: 'tsconfig.json',
  external: (id) => Object.hasOwn(devDependencies, id),
  plugins: [freshPage],
  write: false,
  // Circuits, errors and log lines are named after classes.
  output: { keepNames: true },
});

// By renaming, since another instance of the shop may be reading the file.
const bundle = `.bundles/${program}.js`;
const draft = `${bundle}.${process.pid}`;
mkdirSync('.bundles', { recursive: true });
writeFileSync(draft, output[0].code);
renameSync(draft, bundle);
