// Plain JavaScript, so that the benchmarks can use it too.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { freePort } from './ports.js';
import { requireProgram } from './programs.js';
import { untilLogged } from './server-log.js';

const CLUSTER = ['--username=postgres', '--auth=trust', '--no-locale', '-EUTF8', '--no-sync'];

/** @param {number} port */
export const postgresUrl = (port) => `postgres://postgres@127.0.0.1:${port}/postgres`;

/** Postgres refuses to run as root. */
function ownerOf(folder) {
  if (process.getuid?.() !== 0) return {};
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
  chownSync(folder, uid, gid);
  return { uid, gid };
}

/** A real Postgres on a free loopback port. */
export class PostgresServer {
  port = 0;
  #folder;
  #process;

  async start() {
    const bin = dirname(requireProgram('initdb'));
    this.port ||= await freePort();
    const isNew = !this.#folder;
    const folder = (this.#folder ??= mkdtempSync(join(tmpdir(), 'postgres-')));
    const options = { cwd: folder, ...ownerOf(folder) };
    if (isNew) execFileSync(join(bin, 'initdb'), [...CLUSTER, folder], options);
    const flags = ['-D', folder, '-F', '-h', '127.0.0.1', '-p', String(this.port), '-k', ''];
    const child = (this.#process = spawn(join(bin, 'postgres'), flags, options));
    await untilLogged(child, child.stderr, /ready to accept connections/);
    return this;
  }

  /** Ends every session as a restart does, and keeps the data for the next `start`. */
  async shutDown() {
    if (this.#process?.kill('SIGINT')) await once(this.#process, 'exit');
  }

  async kill() {
    await this.shutDown();
    if (this.#folder) rmSync(this.#folder, { recursive: true, force: true });
  }
}
