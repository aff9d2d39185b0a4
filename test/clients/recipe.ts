import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Imports the code under a heading of the manual, so that the tests run what readers copy. */
export async function recipe(heading: string, page = 'docs/recipes.md'): Promise<any> {
  const sections = readFileSync(page, 'utf8').split(/^## /m);
  const section = sections.find((text) => text.startsWith(`${heading}\n`)) ?? '';
  const code = /^```ts\n(.*?)^```/ms.exec(section)?.[1];
  if (!code) throw new Error(`${page} has no code under "${heading}"`);
  // Below this folder, whose packages the recipes import.
  const parent = join(import.meta.dirname, 'reports');
  mkdirSync(parent, { recursive: true });
  const folder = mkdtempSync(join(parent, 'recipe-'));
  writeFileSync(join(folder, 'recipe.ts'), code);
  try {
    return await import(join(folder, 'recipe.ts'));
  } finally {
    rmSync(folder, { recursive: true });
  }
}
