import { execFileSync, spawnSync } from 'node:child_process';
import { copyFileSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { beforeAll, describe, expect, it } from 'vitest';
import { RELEASE, testsRelease } from '../support/release.js';

const FOLDER = 'reports/released-types';
const PACKAGE = 'nestjs-circuit-breaker';
const ENTRY_POINTS = ['main', 'dashboard', 'opentelemetry', 'prometheus', 'redis'];
// The report leaves out the private members that keep anyone from making these.
const UNMAKEABLE = ['CircuitBreakerHealthIndicator', 'RedisCircuitStore'];

function releasedDeclarations(entry) {
  const report = execFileSync('git', ['show', `${RELEASE}:test/package/api/${entry}.api.md`]);
  return /```ts\n(.*)```/s.exec(report.toString())![1];
}

function errorsIn(files, paths = {}) {
  const tsconfig = {
    extends: '../../tsconfig.json',
    compilerOptions: { paths, rootDir: '.' },
    files,
    include: [],
  };
  writeFileSync(`${FOLDER}/tsconfig.json`, JSON.stringify(tsconfig));
  const { status, stdout } = spawnSync('npx', ['tsc', '-p', FOLDER], { encoding: 'utf8' });
  return { status, stdout };
}

/** A program may both read and make a value of a type, so each type must fit both ways. */
function comparisons(entry) {
  const exported = [...releasedDeclarations(entry).matchAll(/^export (?:abstract )?(\w+) (\w+)/gm)];
  const pairs = exported.flatMap(([, kind, name]) => {
    const read = [`Old.${name}`, `New.${name}`];
    const value = [`typeof Old.${name}`, `typeof New.${name}`];
    if (kind === 'function' || kind === 'const') return [value];
    if (UNMAKEABLE.includes(name)) return [read, value];
    return [read, read.toReversed(), ...(kind === 'class' ? [value] : [])];
  });
  expect(pairs.length).toBeGreaterThan(0);
  return [
    `import type * as Old from './${entry}.js';`,
    `import type * as New from '${entry === 'main' ? PACKAGE : `${PACKAGE}/${entry}`}';`,
    ...pairs.map(([to, from], index) => `export const _${index} = (it: ${from}): ${to} => it;`),
  ].join('\n');
}

describe.runIf(testsRelease)('the types of 0.1.0', () => {
  const CLEAN = { status: 0, stdout: '' };

  beforeAll(() => {
    rmSync(FOLDER, { recursive: true, force: true });
    mkdirSync(FOLDER, { recursive: true });
    copyFileSync('test/package/consumer/released.ts', `${FOLDER}/program.ts`);
    for (const entry of ENTRY_POINTS) {
      writeFileSync(`${FOLDER}/${entry}.d.ts`, releasedDeclarations(entry));
    }
  });

  it.each([
    ['0.1.0', { [PACKAGE]: ['./main.d.ts'] }],
    ['the built package', {}],
  ])('a program that reads, fakes and enumerates them compiles against %s', (_, paths) => {
    expect(errorsIn(['program.ts'], paths)).toEqual(CLEAN);
  });

  it("can each be swapped for today's", () => {
    const files = ENTRY_POINTS.map((entry) => {
      writeFileSync(`${FOLDER}/${entry}-swapped.ts`, comparisons(entry));
      return `${entry}-swapped.ts`;
    });
    expect(errorsIn(files)).toEqual(CLEAN);
  });
});
