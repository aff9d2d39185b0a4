import { PGlite } from '@electric-sql/pglite';
import { PGLiteSocketServer } from '@electric-sql/pglite-socket';
import { freePort } from '../support/network.js';

/**
 * Postgres on loopback, with an empty `users` table. It takes seconds to start, so share one in a
 * file. All connections share one backend: keep pools to a single connection.
 */
export async function startPostgres() {
  const db = await PGlite.create();
  await db.exec(`create table users (
    id serial primary key,
    email text not null unique,
    age integer check (age >= 0)
  )`);
  const port = await freePort();
  const server = new PGLiteSocketServer({ db, host: '127.0.0.1', port, maxConnections: 20 });
  await server.start();
  return {
    /** For setting up and checking rows, past the client under test. */
    db,
    url: postgresUrl(port),
    async stop() {
      await server.stop();
      await db.close();
    },
  };
}

export const postgresUrl = (port: number) => `postgres://postgres@127.0.0.1:${port}/postgres`;
