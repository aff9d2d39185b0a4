// Unlike eslint-plugin-import's no-cycle, this counts imports of types, which tie files together too.
import { readFileSync, statSync } from 'node:fs';
import { dirname, relative, resolve } from 'node:path';
import ts from 'typescript';

function specifierOf(node) {
  if (ts.isImportDeclaration(node) || ts.isExportDeclaration(node)) return node.moduleSpecifier;
  if (ts.isImportTypeNode(node)) return node.argument.literal;
  const isDynamic =
    ts.isCallExpression(node) && node.expression.kind === ts.SyntaxKind.ImportKeyword;
  return isDynamic ? node.arguments[0] : undefined;
}

/** The relative imports in a file's text. Parsed in full, as `preProcessFile` misses `export * as`. */
function importsIn(file, text) {
  const source = ts.createSourceFile(file, text, ts.ScriptTarget.Latest);
  const imports = [];
  function visit(node) {
    const specifier = specifierOf(node);
    if (specifier?.text?.startsWith('.')) {
      const target = resolve(dirname(file), specifier.text.replace(/\.js$/, '.ts'));
      imports.push({ target, position: specifier.getStart(source) });
    }
    ts.forEachChild(node, visit);
  }
  visit(source);
  return imports;
}

/** Dated, since an editor keeps the rule loaded while files change. */
const cache = new Map();

function importsOf(file) {
  const stats = statSync(file, { throwIfNoEntry: false });
  if (!stats?.isFile()) return [];
  const version = `${stats.mtimeMs} ${stats.size}`;
  if (cache.get(file)?.version !== version) {
    cache.set(file, { version, imports: importsIn(file, readFileSync(file, 'utf8')) });
  }
  return cache.get(file).imports;
}

/** The shortest chain of imports from one file to another, both included, if there is one. */
function chainOfImports(from, to) {
  const chains = new Map([[from, [from]]]);
  // A Map's iterator also visits what is added on the way, so the search is breadth first.
  for (const [file, chain] of chains) {
    if (file === to) return chain;
    for (const { target } of importsOf(file)) {
      if (!chains.has(target)) chains.set(target, [...chain, target]);
    }
  }
  return undefined;
}

/** @type {import('eslint').Rule.RuleModule} */
export const noImportCycle = {
  meta: {
    type: 'problem',
    schema: [],
    messages: {
      ring: 'Ring of imports: {{ring}}. Give a part what it needs and not its owner, or move what they share to a file below both.',
    },
  },
  create: (context) => ({
    Program() {
      const { filename, sourceCode } = context;
      for (const { target, position } of importsIn(filename, sourceCode.text)) {
        const chain = chainOfImports(target, filename);
        if (chain === undefined) continue;
        const names = [filename, ...chain].map((file) => relative(context.cwd, file));
        context.report({
          loc: sourceCode.getLocFromIndex(position),
          messageId: 'ring',
          data: { ring: names.join(' → ') },
        });
      }
    },
  }),
};
