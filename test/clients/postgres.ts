import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { freePort } from '../support/network.js';
import { requireProgram } from '../support/programs.js';
import { untilLogged } from '../support/server-log.js';

/** Postgres refuses to run as root. */
function ownerOf(folder: string) {
  if (process.getuid?.() !== 0) return {};
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
  chownSync(folder, uid, gid);
  return { uid, gid };
}

/** Postgres on loopback, with an empty `users` table. It is slow to start, so share one in a file. */
export async function startPostgres() {
  const bin = dirname(requireProgram('initdb'));
  const data = mkdtempSync(join(tmpdir(), 'postgres-'));
  const options = { cwd: data, ...ownerOf(data) };
  const cluster = ['--username=postgres', '--auth=trust', '--no-locale', '-EUTF8', '--no-sync'];
  execFileSync(join(bin, 'initdb'), [...cluster, data], options);
  const port = await freePort();
  const address = ['-h', '127.0.0.1', '-p', String(port), '-k', ''];
  const url = postgresUrl(port);
  let running: Awaited<ReturnType<typeof start>> | undefined;

  async function start() {
    const server = spawn(join(bin, 'postgres'), ['-D', data, '-F', ...address], options);
    await untilLogged(server, server.stderr, /ready to accept connections/);
    const db = new pg.Client(url);
    await db.connect();
    return { server, db };
  }

  async function shutDown() {
    if (!running) return;
    const { server, db } = running;
    running = undefined;
    await db.end();
    server.kill('SIGINT');
    await once(server, 'exit');
  }

  running = await start();
  await running.db.query(`create table users (
    id serial primary key,
    email text not null unique,
    age integer check (age >= 0)
  )`);
  return {
    /** For setting up and checking rows, past the client under test. */
    get db() {
      return running!.db;
    },
    url,
    /** Ends every session as a restart does, and keeps the data for `startAgain`. */
    shutDown,
    async startAgain() {
      running = await start();
    },
    async stop() {
      await shutDown();
      rmSync(data, { recursive: true });
    },
  };
}

export const postgresUrl = (port: number) => `postgres://postgres@127.0.0.1:${port}/postgres`;
