import Bluebird from 'bluebird';
import knex from 'knex';
import OpenAI from 'openai';
import postgres from 'postgres';
import Stripe from 'stripe';
import { DataSource } from 'typeorm';
import { afterAll, beforeAll, beforeEach, expect, it, onTestFinished } from 'vitest';
import { outcomeOf } from '../support/circuit.js';
import { methods, none, OPEN } from '../support/methods.js';
import { httpServer } from '../support/network.js';
import { settle } from '../support/time.js';
import { startPostgres } from './postgres.js';
import { prismaAt } from './prisma.js';

let server: Awaited<ReturnType<typeof startPostgres>>;
beforeAll(async () => void (server = await startPostgres()));
afterAll(() => server.stop());
beforeEach(async () => {
  await server.db.query(
    `truncate users restart identity; insert into users (email) values ('a'), ('b'), ('c')`,
  );
});

const emails = async () =>
  (await server.db.query<any>('select email from users order by email')).rows.map(
    ({ email }) => email,
  );

/** A JSON API whose answers the test gives by URL. */
const api = (answer) =>
  httpServer(({ url }, response) => {
    const [status, body] = answer(url);
    response
      .writeHead(status, { 'Content-Type': 'application/json', 'X-Mark': 'here' })
      .end(JSON.stringify(body));
  });

it("knex's builder deletes only what its caller selects, and nothing when refused", async () => {
  const db = knex({ client: 'pg', connection: server.url, pool: { min: 0, max: 1 } });
  onTestFinished(() => db.destroy());
  const { service, circuit, calls } = await methods({ timeout: '1m' });
  const remove = () => service.untold(() => db('users').delete());
  const second = () => service.untold(() => db('users').select('id').where({ email: 'b' }));
  expect(await remove().where({ id: 1 })).toBe(1);
  expect(await db('users').whereIn('id', second()).pluck('email')).toEqual(['b']);
  await db.transaction(async (trx) => remove().transacting(trx).where({ id: 2 }));
  expect(remove().where({ id: 9 }).toString()).toBe('delete from "users" where "id" = 9');
  circuit.forceOpen();
  expect(await outcomeOf(remove().where({ id: 3 }))).toMatchObject(OPEN);
  await expect(async () => db('users').delete().whereNotIn('id', second())).rejects.toThrow();
  expect([await emails(), calls()]).toEqual([['c'], { ...none, succeeded: 2, refused: 2 }]);
});

it("postgres.js's query serves as a fragment, and keeps its methods", async () => {
  const sql = postgres(server.url, { max: 1 });
  onTestFinished(() => sql.end());
  const { service, calls } = await methods();
  const fragment = service.untold(() => sql`where id = ${2}`);
  const rows = await service.untold(() => sql`select email from users ${fragment}`).values();
  expect([[...rows], calls()]).toEqual([[['b']], { ...none, succeeded: 1 }]);
});

it("TypeORM's builder is counted by the method that runs it", async () => {
  const source = await new DataSource({
    type: 'postgres',
    url: server.url,
    poolSize: 1,
  }).initialize();
  onTestFinished(() => source.destroy());
  const { service, circuit, calls, toHalfOpen } = await methods({ maxFails: 1 });
  const builder = () => service.untold(() => source.createQueryBuilder());
  await builder().delete().from('users').where('id = :id', { id: 1 }).execute();
  await toHalfOpen();
  await outcomeOf(builder().select('*').from('missing', 'm').getRawMany());
  await expect(builder().select('*').from('users', 'u').getRawMany()).rejects.toMatchObject(OPEN);
  expect([circuit.state, await emails(), calls().succeeded]).toEqual(['open', ['b', 'c'], 1]);
});

it("Bluebird's promise stays one, refused or not, and what follows it is the caller's", async () => {
  const { service, calls } = await methods({ maxFails: 1 });
  const load = (work) => service.untold(() => Bluebird.try(work));
  await outcomeOf(load(() => [1]).map(() => JSON.parse('')));
  const filtered = () => load(() => JSON.parse('')).catch(TypeError, () => 'wrong');
  expect(await filtered().catchReturn(SyntaxError, 'right')).toBe('right');
  expect(await outcomeOf(filtered().tap(String))).toMatchObject(OPEN);
  expect(calls()).toEqual({ ...none, succeeded: 1, failed: 1, refused: 1 });
});

it('a Prisma promise joins a transaction, which is undone whole and refused whole', async () => {
  const prisma = prismaAt(server.url);
  const { service, circuit, calls } = await methods();
  const create = (email) => service.untold(() => prisma.user.create({ data: { email } }));
  expect(await prisma.$transaction([create('d'), create('e')])).toMatchObject([
    { email: 'd' },
    { email: 'e' },
  ]);
  expect(calls()).toEqual({ ...none, succeeded: 2 });
  await expect(prisma.$transaction([create('f'), create('a')])).rejects.toMatchObject({
    code: 'P2002',
  });
  create('never awaited');
  circuit.forceOpen();
  const unguarded = prisma.user.create({ data: { email: 'g' } });
  await expect(prisma.$transaction([unguarded, create('h')])).rejects.toMatchObject(OPEN);
  expect(await emails()).toEqual(['a', 'b', 'c', 'd', 'e']);
});

it("OpenAI's promise keeps withResponse(), and leaves the body to asResponse()", async () => {
  const baseURL = await api((url) => (url.endsWith('down') ? [500, {}] : [200, { id: 'm' }]));
  const openai = new OpenAI({ baseURL, apiKey: 'dummy', maxRetries: 0 });
  const { service, circuit, calls } = await methods({ maxFails: 2 });
  const model = (name) => service.promise(() => openai.models.retrieve(name));
  const { data, response } = await model('m').withResponse();
  expect([data.id, response.headers.get('x-mark'), (await model('m')).id]).toEqual([
    'm',
    'here',
    'm',
  ]);
  expect(await (await model('m').asResponse()).json()).toEqual({ id: 'm' });
  await outcomeOf(model('down'));
  await outcomeOf(model('down').withResponse());
  expect(await outcomeOf(model('m').withResponse())).toMatchObject(OPEN);
  expect([circuit.state, calls()]).toEqual([
    'open',
    { ...none, succeeded: 3, failed: 2, refused: 1 },
  ]);
});

it("Stripe's list pages with for await, and a failed page counts once", async () => {
  let isDown = false;
  const page = (id, has_more) => [200, { object: 'list', data: [{ id }], has_more }];
  const url = await api((path) => {
    if (isDown) return [500, { error: { type: 'api_error' } }];
    return path.includes('starting_after') ? page('b', false) : page('a', true);
  });
  const options = {
    host: '127.0.0.1',
    port: new URL(url).port,
    maxNetworkRetries: 0,
    telemetry: false,
  };
  const stripe = new Stripe('dummy', { ...options, protocol: 'http' });
  const { service, calls } = await methods({ maxFails: 1 });
  const list = () => service.untold(() => stripe.customers.list());
  const ids = async () => {
    const seen: string[] = [];
    for await (const { id } of list()) seen.push(id);
    return seen;
  };
  expect([await ids(), (await list()).has_more]).toEqual([['a', 'b'], true]);
  expect(await list().autoPagingToArray({ limit: 9 })).toHaveLength(2);
  isDown = true;
  await expect(ids()).rejects.toMatchObject({ statusCode: 500 });
  await expect(ids()).rejects.toMatchObject(OPEN);
  await settle();
  expect(calls()).toEqual({ ...none, succeeded: 3, failed: 1, refused: 1 });
});
