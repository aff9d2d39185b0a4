import { spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';

const OPENED = '[500,false,500,false,503,true,"down",0,0,0]';
const scratch = mkdtempSync(join(tmpdir(), 'consumers-'));
let tarball;

function run(cwd, command, ...args) {
  const { status, stdout, stderr } = spawnSync(command, args, {
    cwd,
    encoding: 'utf8',
    timeout: 500_000,
  });
  expect(status, stdout + stderr).toBe(0);
  return stdout.trim();
}

function consumer(type, nest, ...packages) {
  const folder = mkdtempSync(join(scratch, 'app-'));
  const write = (name, json) => writeFileSync(join(folder, name), JSON.stringify(json));
  const install = (...names) =>
    run(folder, 'npm', 'install', '--prefer-offline', '--loglevel=error', ...names);
  cpSync('test/package/consumer', folder, { recursive: true });
  write('package.json', { private: true, type });
  const compile = (file, module = 'nodenext') => {
    const compilerOptions = {
      module,
      target: 'ES2023',
      strict: true,
      esModuleInterop: true,
      types: ['node'],
      experimentalDecorators: true,
      emitDecoratorMetadata: true,
      skipLibCheck: false,
      declaration: true,
      outDir: 'out',
    };
    write('tsconfig.json', { compilerOptions, files: [file, 'no-metadata.ts'] });
    run(folder, 'npx', 'tsc');
    return run(folder, process.execPath, `out/${file.replace('.ts', '.js')}`);
  };
  const framework = ['common', 'core', 'platform-express', 'testing'].map(
    (name) => `@nestjs/${name}@${nest}`,
  );
  install(
    ...framework,
    'rxjs',
    'reflect-metadata',
    '@types/node@20',
    nest < 12 ? 'typescript@5' : 'typescript@6.0',
    ...packages,
  );
  return { folder, write, install, compile };
}

beforeAll(() => {
  run('.', 'npm', 'pack', '--pack-destination', scratch);
  tarball = join(scratch, readdirSync(scratch)[0]);
});
afterAll(() => rmSync(scratch, { recursive: true }));

it('is clean under publint and are-the-types-wrong', () => {
  run('.', 'npx', 'publint', '--strict', tarball);
  run('.', 'npx', 'attw', tarball);
});

describe.each([
  ['commonjs', 11],
  ['module', 12],
  ['commonjs', 12],
])('in a %s application on Nest %d', (type, nest) => {
  let app: ReturnType<typeof consumer>;
  beforeAll(() => void (app = consumer(type, nest, tarball)));

  it('opens a circuit, with no optional peer installed', () => {
    const optional = [
      'ioredis',
      'prom-client',
      '@opentelemetry',
      '@nestjs/terminus',
      '@nestjs/microservices',
    ];
    expect(optional.filter((name) => existsSync(join(app.folder, 'node_modules', name)))).toEqual(
      [],
    );
    expect(app.compile('main.ts')).toBe(OPENED);
  });

  it('opens a circuit when compiled by SWC', () => {
    app.install('@swc/core');
    const options = {
      jsc: {
        parser: { syntax: 'typescript', decorators: true },
        target: 'es2022',
        transform: { legacyDecorator: true, decoratorMetadata: true },
      },
      module: { type: type === 'module' ? 'es6' : 'commonjs' },
    };
    const build = `for (const name of ['app', 'main']) fs.writeFileSync(name + '.js', require('@swc/core').transformFileSync(name + '.ts', ${JSON.stringify(options)}).code)`;
    run(app.folder, process.execPath, '--input-type=commonjs', '-e', build);
    expect(run(app.folder, process.execPath, 'main.js')).toBe(OPENED);
    for (const name of ['app.js', 'main.js']) rmSync(join(app.folder, name));
  });

  it('loads every other entry point', () => {
    app.install('ioredis', 'iovalkey', 'prom-client', '@opentelemetry/api');
    // Older Nest 11 projects resolve modules without reading `exports`.
    expect(app.compile('integrations.ts', nest === 11 ? 'commonjs' : 'nodenext')).toBe(
      '200 true RedisCircuitStore',
    );
  });

  it.each([
    ['require', 'import', 'main'],
    ['import', 'require', 'main'],
    ['require', 'import', 'side'],
    ['import', 'require', 'side'],
  ])('acts as one with the main entry by %s and the rest by %s, %s first', (...order) => {
    expect(run(app.folder, process.execPath, 'both-builds.mjs', ...order)).toBe(
      'true true true true true',
    );
  });

  it('says what to declare under esbuild, which records no types', () => {
    app.install('tsx');
    expect(run(app.folder, 'npx', 'tsx', 'no-metadata.ts')).toMatch(
      /^Circuit "Flags.allowed": Flags.allowed was refused .* returns: 'sync'/,
    );
  });

  if (nest !== 11) return;
  it('works under Jest with ts-jest', () => {
    app.install('jest@30', 'ts-jest');
    app.write('jest.config.json', {
      preset: 'ts-jest',
      moduleNameMapper: { '^\\./app\\.js$': './app' },
    });
    expect(JSON.parse(run(app.folder, 'npx', 'jest', '--json'))).toMatchObject({
      numPassedTests: 2,
    });
  });
});

// The main suite does not run on Nest 10, so one application goes through all that leans on Nest.
it('runs on Nest 10, with Express and with Fastify', () => {
  const app = consumer('commonjs', 10, tarball, '@nestjs/platform-fastify@10', '@types/express@4');
  const life = '500 503 wait 200 403 true closed ended';
  expect(app.compile('platforms.ts', 'commonjs')).toBe(`${life}\n${life}`);
});

it('installs from a git URL', () => {
  expect(consumer('module', 12, `git+file://${resolve('.')}`).compile('main.ts')).toBe(OPENED);
});
