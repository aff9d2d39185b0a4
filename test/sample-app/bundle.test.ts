import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { PATIENCE_MS } from '../support/patience.js';
import { json, post, startSample } from './shop.js';

const SOURCES = ['lib', 'sample-app', 'build-page.js', 'package.json', 'tsconfig.json'];
const BUILT = /(^|\/)dist$|\.generated\.ts$/;

/** The sources with nothing built, where a test may edit them. */
function checkout() {
  const cwd = fs.mkdtempSync(join(tmpdir(), 'checkout-'));
  onTestFinished(() => fs.rmSync(cwd, { recursive: true }));
  for (const source of SOURCES) {
    fs.cpSync(source, join(cwd, source), { recursive: true, filter: (path) => !BUILT.test(path) });
  }
  fs.symlinkSync(resolve('node_modules'), join(cwd, 'node_modules'));
  return {
    cwd,
    append: (file, text) => fs.appendFileSync(join(cwd, file), text),
    run: (command, ...args) =>
      execFileSync(command, args, { cwd, encoding: 'utf8', timeout: PATIENCE_MS }),
  };
}

describe('the bundle', () => {
  it('gives `npm run demo` the latest edits, with no dist/', () => {
    const { cwd, append, run } = checkout();
    expect(run('npm', 'run', '-s', 'demo')).toContain('The dependency received');
    append('lib/index.ts', "console.log('edited lib');");
    append('sample-app/demo/flags.ts', "console.log('edited demo');");
    const help = run('npm', 'run', '-s', 'demo', '--', '--help');
    for (const text of ['edited lib', 'edited demo', 'Usage:']) expect(help).toContain(text);
    expect(fs.existsSync(join(cwd, 'dist'))).toBe(false);
  });

  it("runs the shop, with the dashboard's page as it is now", async () => {
    const { cwd, append, run } = checkout();
    append('lib/dashboard/page/body.html', '<p>edited page</p>');
    run(process.execPath, 'sample-app/bundle.js', 'shop');
    const { shop, dependency, circuit } = await startSample({}, [], join(cwd, '.bundles/shop.js'));
    expect(await (await fetch(`${shop}/circuits`)).text()).toContain('<p>edited page</p>');
    await post(`${dependency}/mode/failing`);
    expect(await json(`${shop}/rates`)).toEqual({ rates: {}, stale: true });
    expect((await circuit('RatesService.latest')).calls.failed).toBeGreaterThan(0);
  });
});
