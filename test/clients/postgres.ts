import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { freePort } from '../support/network.js';
import { findProgram } from '../support/programs.js';
import { untilLogged } from '../support/server-log.js';

/** Debian keeps the server's programs off the PATH, in a folder for each version. */
function findBinFolder() {
  const debian = '/usr/lib/postgresql';
  const versions = existsSync(debian) ? readdirSync(debian) : [];
  const folders = versions.map((version) => join(debian, version, 'bin'));
  const initdb = findProgram('initdb', folders);
  if (!initdb) throw new Error('These tests need Postgres. To get it: apt-get install postgresql');
  return dirname(initdb);
}

/** Postgres refuses to run as root. */
function ownerOf(folder: string) {
  if (process.getuid?.() !== 0) return {};
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])));
  chownSync(folder, uid, gid);
  return { uid, gid };
}

/** Postgres on loopback, with an empty `users` table. It is slow to start, so share one in a file. */
export async function startPostgres() {
  const bin = findBinFolder();
  const data = mkdtempSync(join(tmpdir(), 'postgres-'));
  const options = { cwd: data, ...ownerOf(data) };
  const cluster = ['--username=postgres', '--auth=trust', '--no-locale', '-EUTF8', '--no-sync'];
  execFileSync(join(bin, 'initdb'), [...cluster, data], options);
  const port = await freePort();
  const address = ['-h', '127.0.0.1', '-p', String(port), '-k', ''];
  const server = spawn(join(bin, 'postgres'), ['-D', data, '-F', ...address], options);
  await untilLogged(server, server.stderr, /ready to accept connections/);

  const url = postgresUrl(port);
  const db = new pg.Client(url);
  await db.connect();
  await db.query(`create table users (
    id serial primary key,
    email text not null unique,
    age integer check (age >= 0)
  )`);
  return {
    /** For setting up and checking rows, past the client under test. */
    db,
    url,
    async stop() {
      await db.end();
      server.kill('SIGINT');
      await once(server, 'exit');
      rmSync(data, { recursive: true });
    },
  };
}

export const postgresUrl = (port: number) => `postgres://postgres@127.0.0.1:${port}/postgres`;
