import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { expect, it } from 'vitest';

const FOLDER = 'reports/samples';
const pages = [
  'README.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

/** A sample that shows no imports gets these. One that shows any must show all. */
const IMPORTS = `
import { Controller, Get, Injectable, Module } from '@nestjs/common';
import {
  checked, Circuit, CircuitBreaker, CircuitBreakerHealthIndicator, CircuitBreakerModule, CircuitRegistry, CircuitSignal,
  createCircuit, guardFetch, inBackground, InjectCircuit, isDependencyFailure, Policy, retryAfterHeader, SkipCircuitBreaker,
} from 'nestjs-circuit-breaker';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { Observable } from 'rxjs';
`;

/** What the samples assume of the reader's application. */
const APPLICATION = `
declare const circuit: import('nestjs-circuit-breaker').Circuit;
declare const registry: import('nestjs-circuit-breaker').CircuitRegistry;
declare const url: string;
declare const ids: string[];
declare const crm: { sync(id: string): Promise<void> };
declare const redis: import('ioredis').Redis;
declare function knex(table: string): { delete(): { where(filter: object): Promise<number> } };
declare class AdminGuard { canActivate(): boolean }
declare class AppModule {}
declare class ConfigModule {}
declare class ConfigService { get(name: string): string | undefined }
declare class PaymentsService { charge(cents: number): Promise<unknown> }
`;

/** Installed by `npm run clients:setup`. */
const CLIENTS = {
  pg: '@types/pg/index.d.ts',
  bullmq: 'bullmq/dist/esm/index.d.ts',
  openai: 'openai/index.d.mts',
};

it('the code samples compile against the built package', () => {
  rmSync(FOLDER, { recursive: true, force: true });
  mkdirSync(FOLDER, { recursive: true });
  // guide.test.ts compiles the guide's, in the applications that they are written for.
  const samples = pages
    .filter((page) => page !== 'docs/guide.md')
    .flatMap((page) =>
      [...readFileSync(page, 'utf8').matchAll(/^```ts\n(.*?)^```/gms)].map(([, code], index) => [
        `${basename(page, '.md')}-${index + 1}.ts`,
        code,
      ]),
    );
  for (const [name, code] of samples) {
    writeFileSync(join(FOLDER, name), /^import /m.test(code) ? code : IMPORTS + code);
  }
  writeFileSync(join(FOLDER, 'application.d.ts'), APPLICATION);
  const paths = Object.fromEntries(
    Object.entries(CLIENTS).map(([name, file]) => [
      name,
      [`../../test/clients/node_modules/${file}`],
    ]),
  );
  const tsconfig = {
    extends: '../../tsconfig.json',
    compilerOptions: { paths },
    include: ['.'],
    exclude: [],
  };
  writeFileSync(join(FOLDER, 'tsconfig.json'), JSON.stringify(tsconfig));
  const { status, stdout } = spawnSync('npx', ['tsc', '-p', FOLDER], { encoding: 'utf8' });
  expect(samples.length).toBeGreaterThan(10);
  expect(status, stdout).toBe(0);
});

it.each(pages)('the links of %s lead somewhere', (page) => {
  const anchorsOf = (file) =>
    [...readFileSync(file, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = [
    ...readFileSync(page, 'utf8').matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g),
  ].filter(([, path, anchor]) => {
    const file = path ? join(dirname(page), path) : page;
    return !existsSync(file) || (anchor !== '' && !anchorsOf(file).includes(anchor));
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});
