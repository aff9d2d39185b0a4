import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { NPM_ENVIRONMENT, pack } from './npm.js';

const OPENED = '[500,false,500,false,503,true,"down",0,0,0]';
const scratch = mkdtempSync(join(tmpdir(), 'consumers-'));
let tarball;

function run(cwd, command, ...args) {
  const { status, stdout, stderr } = spawnSync(command, args, {
    cwd,
    encoding: 'utf8',
    timeout: 500_000,
    env: NPM_ENVIRONMENT,
  });
  expect(status, stdout + stderr).toBe(0);
  return stdout.trim();
}

/** Nest, TypeScript and these packages, installed once for any number of applications. */
function workspace(nest, ...packages) {
  const root = mkdtempSync(join(scratch, 'workspace-'));
  writeFileSync(join(root, 'package.json'), '{ "private": true }');
  const install = (...names) => run(root, 'npm', 'install', ...names);
  install(
    ...['common', 'core', 'platform-express', 'testing'].map((name) => `@nestjs/${name}@${nest}`),
    'rxjs',
    'reflect-metadata',
    '@types/node@20',
    nest < 12 ? 'typescript@5' : 'typescript@6.0',
    ...packages,
  );
  return {
    install,
    has: (name) => existsSync(join(root, 'node_modules', name)),
    consumer: (type) => consumer(root, type),
  };
}

function consumer(root, type) {
  const folder = mkdtempSync(join(root, 'app-'));
  const write = (name, json) => writeFileSync(join(folder, name), JSON.stringify(json));
  const node = (...args) => run(folder, process.execPath, ...args);
  const tool = (name, ...args) => run(folder, join(root, 'node_modules/.bin', name), ...args);
  cpSync('test/package/consumer', folder, { recursive: true });
  write('package.json', { private: true, type });
  const configure = (file, module = 'nodenext') => {
    const compilerOptions = {
      module,
      target: 'ES2023',
      strict: true,
      esModuleInterop: true,
      types: ['node'],
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
      skipLibCheck: false,
      // Only TypeScript's own declarations go unchecked.
      skipDefaultLibCheck: true,
      declaration: true,
      outDir: 'out',
    };
    write('tsconfig.json', { compilerOptions, files: [file, 'no-metadata.ts', 'types.ts'] });
  };
  const compile = (file, module?) => {
    configure(file, module);
    tool('tsc');
    return node(`out/${file.replace('.ts', '.js')}`);
  };
  return { write, node, tool, configure, compile };
}

beforeAll(() => void (tarball = pack(scratch)));
afterAll(() => rmSync(scratch, { recursive: true }));

it('is clean under publint and are-the-types-wrong', () => {
  run('.', 'npx', 'publint', '--strict', tarball);
  run('.', 'npx', 'attw', tarball);
});

describe.each([
  [11, ['commonjs']],
  [12, ['module', 'commonjs']],
])('on Nest %d', (nest, types) => {
  let installed: ReturnType<typeof workspace>;
  beforeAll(() => {
    const jest = nest === 11 ? ['jest@30', 'ts-jest'] : [];
    installed = workspace(nest, tarball, '@swc/core', 'tsx', ...jest);
  });

  describe.each(types)('with no optional peer, a %s application', (type) => {
    it('opens a circuit', () => {
      const optional = [
        'ioredis',
        'prom-client',
        '@opentelemetry',
        '@nestjs/terminus',
        '@nestjs/microservices',
      ];
      expect(optional.filter(installed.has)).toEqual([]);
      expect(installed.consumer(type).compile('main.ts')).toBe(OPENED);
    });

    it('opens a circuit when compiled by SWC', () => {
      const app = installed.consumer(type);
      const options = {
        jsc: {
          parser: { syntax: 'typescript', decorators: true },
          target: 'es2022',
          transform: { legacyDecorator: true, decoratorMetadata: true },
        },
        module: { type: type === 'module' ? 'es6' : 'commonjs' },
      };
      const build = `for (const name of ['app', 'main']) fs.writeFileSync(name + '.js', require('@swc/core').transformFileSync(name + '.ts', ${JSON.stringify(options)}).code)`;
      app.node('--input-type=commonjs', '-e', build);
      expect(app.node('main.js')).toBe(OPENED);
    });
  });

  describe('with the optional peers', () => {
    beforeAll(() => {
      installed.install('ioredis', 'iovalkey', 'prom-client', '@opentelemetry/api');
    });

    // Older Nest 11 projects resolve modules without reading `exports`.
    const module = nest === 11 ? 'commonjs' : 'nodenext';

    it.each(types)('a %s application loads every other entry point', (type) => {
      expect(installed.consumer(type).compile('integrations.ts', module)).toBe(
        '200 true RedisCircuitStore',
      );
    });

    // The script is an ES module whatever the application's type.
    it.each([
      ['require', 'import', 'main'],
      ['import', 'require', 'main'],
      ['require', 'import', 'side'],
      ['import', 'require', 'side'],
    ])('it acts as one with the main entry by %s and the rest by %s, %s first', (...order) => {
      expect(installed.consumer('commonjs').node('both-builds.mjs', ...order)).toBe(
        'true true true true true',
      );
    });

    it.each(types)('a %s application is told what to declare under esbuild', (type) => {
      const app = installed.consumer(type);
      app.configure('integrations.ts', module);
      expect(app.tool('tsx', 'no-metadata.ts')).toMatch(
        /^Circuit "Flags.allowed": Flags.allowed was refused .* returns: 'sync'/,
      );
    });

    if (nest !== 11) return;
    it('it works under Jest with ts-jest', () => {
      const app = installed.consumer('commonjs');
      app.configure('integrations.ts', module);
      app.write('jest.config.json', {
        preset: 'ts-jest',
        moduleNameMapper: { '^\\./app\\.js$': './app' },
      });
      expect(JSON.parse(app.tool('jest', '--json'))).toMatchObject({ numPassedTests: 2 });
    });
  });
});

// The main suite does not run on Nest 10, so one application goes through all that leans on Nest.
it('runs on Nest 10, with Express and with Fastify', () => {
  const app = workspace(10, tarball, '@nestjs/platform-fastify@10', '@types/express@4').consumer(
    'commonjs',
  );
  const life = '500 503 wait 200 403 true closed ended';
  expect(app.compile('platforms.ts', 'commonjs')).toBe(`${life}\n${life}`);
});

it('installs from a git URL', () => {
  const app = workspace(12, `git+file://${resolve('.')}`).consumer('module');
  expect(app.compile('main.ts')).toBe(OPENED);
});
