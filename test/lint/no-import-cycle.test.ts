import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { ESLint, Linter } from 'eslint';
import typescript from 'typescript-eslint';
import { expect, it, onTestFinished } from 'vitest';
import { noImportCycle } from './no-import-cycle.js';

const RULE = 'local/no-import-cycle';

/** Files in a folder of their own. `lint` gives the line and the ring of each complaint. */
function project(files: Record<string, string>) {
  const cwd = mkdtempSync(join(tmpdir(), 'rings-'));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  function write(name, text) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  }
  for (const [name, text] of Object.entries(files)) write(name, text);
  const config: Linter.Config = {
    files: ['**/*.ts'],
    languageOptions: { parser: typescript.parser },
    plugins: { local: { rules: { 'no-import-cycle': noImportCycle } } },
    rules: { [RULE]: 'error' },
  };
  const lint = (name, text = files[name]) =>
    new Linter({ cwd })
      .verify(text, config, join(cwd, name))
      .map(({ line, message }) => `${line}: ${/imports: (.*?)\. /.exec(message)?.[1] ?? message}`);
  return { write, lint };
}

it.each([
  "import { a } from './a.js';",
  "import './a.js';",
  "import type { A } from './a.js';",
  "import { type A } from './a.js';",
  "export { a } from './a.js';",
  "export type { A } from './a.js';",
  "export * from './a.js';",
  "export * as a from './a.js';",
  "export type * from './a.js';",
  "export type * as a from './a.js';",
  "type A = import('./a.js').A;",
  "const load = () => import('./a.js');",
])('reports both ends of a ring that is closed by %s', (text) => {
  const { lint } = project({ 'a.ts': "import type { B } from './b.js';", 'b.ts': text });
  expect(lint('a.ts')).toEqual(['1: a.ts → b.ts → a.ts']);
  expect(lint('b.ts')).toEqual(['1: b.ts → a.ts → b.ts']);
});

it('names the shortest ring, at the import that starts it, and only in its own files', () => {
  const { lint } = project({
    'main.ts': "import './a.js';",
    'a.ts': "import './leaf.js';\nimport './deep/b.js';",
    'deep/b.ts': "import './detour.js';\nimport './c.js';",
    'deep/detour.ts': "import './c.js';",
    'deep/c.ts': "import '../a.js';",
    'leaf.ts': '',
  });
  expect(lint('a.ts')).toEqual(['2: a.ts → deep/b.ts → deep/c.ts → a.ts']);
  expect([...lint('main.ts'), ...lint('leaf.ts')]).toEqual([]);
});

it('passes a diamond, packages, missing files, and imports in comments and strings', () => {
  const { lint } = project({
    'top.ts': "import './left.js';\nimport './right.js';\nimport './page.generated.js';",
    'left.ts': "import './bottom.js';",
    'right.ts': "import './bottom.js';",
    'bottom.ts': `import 'top.js';\n// import './top.js';\nconst text = "import './top.js'";`,
  });
  expect([...lint('top.ts'), ...lint('bottom.ts')]).toEqual([]);
});

it('follows edits, saved or not', () => {
  const { lint, write } = project({ 'a.ts': '', 'b.ts': "import './a.js';" });
  expect(lint('a.ts', "import './b.js';")).toHaveLength(1);
  write('b.ts', '');
  expect(lint('a.ts', "import './b.js';")).toEqual([]);
});

it('is an error in lib/', async () => {
  const config = await new ESLint().calculateConfigForFile('lib/circuit/any.ts');
  expect(config?.rules?.[RULE]).toEqual([2]);
});
