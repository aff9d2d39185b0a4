import { DrizzleQueryError } from 'drizzle-orm';
import knex from 'knex';
import { expect, it } from 'vitest';
import { describeError } from '../../lib/failures/describe-error.js';
import { errorOf } from './blames.js';

it("knex's error is described without the bindings that it fills in", async () => {
  const connection = { query: (_, __, done) => done(new Error('Lock wait timeout')) };
  const users = knex({ client: 'mysql2' })('users').connection(connection);
  const error = await errorOf(() => users.where({ id: "it's" }).update({ pin: 'hunter2' }));
  expect([error.message.includes('hunter2'), describeError(error)]).toEqual([
    true,
    'update `users` set `pin` = *** where `id` = *** - Lock wait timeout',
  ]);
});

it("Drizzle's error is described without its parameters", () => {
  expect(describeError(new DrizzleQueryError('select $1', ['hunter2']))).toBe(
    'Failed query: select $1\\u000aparams: ***',
  );
});
