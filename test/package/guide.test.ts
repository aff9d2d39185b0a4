import { spawn, spawnSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { freePort } from '../support/ports.js';
import { NPM_ENVIRONMENT, pack } from './npm.js';

const NEW = /^npx @nestjs\/cli.*/m;
// The command line of Nest 12 and its Jest set-up need a newer Node than the package does.
const APPLICATIONS: Record<string, (guide: string) => string> =
  parseInt(process.versions.node) >= 24
    ? {
        'Nest 12 with Jest': (guide) => guide,
        'Nest 12 as ES modules, with Vitest': (guide) =>
          guide.replace('--type cjs', '--type esm').replace(/(from '\.\/[\w.]+)'/g, "$1.js'"),
      }
    : { 'Nest 11': (guide) => guide.replace(NEW, 'npx @nestjs/cli@11 new shop -p npm') };

const scratch = mkdtempSync(join(tmpdir(), 'guide-'));
let tarball;

beforeAll(() => void (tarball = pack(scratch)));
afterAll(() => rmSync(scratch, { recursive: true }));

function shell(cwd, script) {
  const { status, stdout, stderr } = spawnSync('bash', ['-ec', script], {
    cwd,
    encoding: 'utf8',
    timeout: 500_000,
    env: NPM_ENVIRONMENT,
  });
  expect(status, script + stdout + stderr).toBe(0);
  return stdout;
}

/** Runs a server until the test ends, and gives what it has printed so far. */
async function inTerminal(cwd, command, port) {
  const env = { ...NPM_ENVIRONMENT, PORT: String(port) };
  const child = spawn('bash', ['-c', command], { cwd, env, detached: true });
  onTestFinished(() => {
    if (child.exitCode === null) process.kill(-child.pid!);
  });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const answers = () => fetch(`http://127.0.0.1:${port}`).then(Boolean, () => false);
  await expect
    .poll(async () => child.exitCode !== null || answers(), { timeout: 300_000 })
    .toBe(true);
  expect(child.exitCode, output).toBeNull();
  return () => output;
}

/** Without the counts of `uniq -c`, which depend on the machine's speed. */
const linesOf = (text) => text.replace(/^ +\d+ /gm, '').match(/.+/g) ?? [];

it.each(Object.entries(APPLICATIONS))(
  'the guide works in a new application: %s',
  async (_, adapt) => {
    const ports = { 3000: await freePort(), 4000: await freePort() };
    const guide = adapt(readFileSync('docs/guide.md', 'utf8'))
      .replace(/\b[34]000\b/g, (port) => ports[port])
      .replace(/\/path\/to\/\S+/, tarball);
    const blocks = (language) =>
      Array.from(
        guide.matchAll(new RegExp(`^\`{3}(?:${language})\n(.*?)^\`{3}`, 'gms')),
        ([, code]) => code,
      );
    const [make, test] = blocks('sh');
    const folder = mkdtempSync(join(scratch, 'app-'));
    const app = join(folder, 'shop');

    shell(folder, make);
    for (const code of blocks('ts|js')) writeFileSync(join(app, /^\/\/ (.*)/.exec(code)![1]), code);
    // As generated, it would listen on every interface.
    const main = join(app, 'src/main.ts');
    writeFileSync(main, readFileSync(main, 'utf8').replace('?? 3000', "?? 3000, '127.0.0.1'"));
    expect(shell(app, `${test.trim()} 2>&1`)).toMatch(/Tests:? +2 passed/);

    const [, server, start] = /Run `(.*?)` in one terminal and `(.*?)`/.exec(guide)!;
    await inTerminal(app, server, ports[4000]);
    const log = await inTerminal(app, start, ports[3000]);
    const steps = blocks('console').join('').split(/^\$ /m).slice(1);
    expect(steps.length).toBeGreaterThan(5);
    for (const step of steps) {
      const [command, ...shown] = linesOf(step);
      expect(linesOf(shell(app, command)), command).toEqual(expect.arrayContaining(shown));
    }
    await expect
      .poll(log)
      .toMatch(/Circuit "rates" opened.*Rates answered 500[^]*Circuit "rates" closed/);
  },
);
