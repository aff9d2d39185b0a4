import pg from 'pg';
import { PostgresServer, postgresUrl } from '../support/postgres-server.js';

export { postgresUrl };

/** Postgres on loopback, with an empty `users` table. It is slow to start, so share one in a file. */
export async function startPostgres() {
  const server = new PostgresServer();
  let db: pg.Client;

  async function start() {
    await server.start();
    db = new pg.Client(postgresUrl(server.port));
    await db.connect();
    return db;
  }

  db = await start();
  await db.query(`create table users (
    id serial primary key,
    email text not null unique,
    age integer check (age >= 0)
  )`);
  return {
    /** For setting up and checking rows, past the client under test. */
    get db() {
      return db;
    },
    url: postgresUrl(server.port),
    /** Ends every session as a restart does, and keeps the data for `startAgain`. */
    async shutDown() {
      await db.end();
      await server.shutDown();
    },
    async startAgain() {
      db = await start();
    },
    async stop() {
      await db.end();
      await server.kill();
    },
  };
}
