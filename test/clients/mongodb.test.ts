import mongoose from 'mongoose';
import { beforeAll, expect, it, onTestFinished } from 'vitest';
import { outcomeOf } from '../support/circuit.js';
import { methods, none } from '../support/methods.js';
import { freePort } from '../support/network.js';
import { errorOf, expectBlame } from './blames.js';
import { startMongod } from './mongod.js';

const { MongoClient, ObjectId } = mongoose.mongo;

let server: Awaited<ReturnType<typeof startMongod>>;
beforeAll(async () => {
  server = await startMongod();
  return server.stop;
});

/** A connection to a database with one user, whose email is `taken`. */
async function connect() {
  const options = { autoCreate: false, autoIndex: false, retryReads: false };
  const connection = await mongoose.createConnection(server.url, options).asPromise();
  onTestFinished(() => connection.close());
  const db = connection.getClient().db();
  await db.dropDatabase();
  const validator = { age: { $not: { $lt: 0 } } };
  const users = await db.createCollection('users', { validator });
  await users.createIndexes([{ key: { email: 1 }, unique: true, sparse: true }]);
  await users.insertOne({ email: 'taken' });

  const withFailPoint = (name, mode, data, work) => async () => {
    await db.admin().command({ configureFailPoint: name, mode, data });
    try {
      return await work();
    } finally {
      await db.admin().command({ configureFailPoint: name, mode: 'off' });
    }
  };
  /** The server fails every such command of the work, in the way that `data` says. */
  const failing = (command, data, work) =>
    withFailPoint('failCommand', 'alwaysOn', { failCommands: [command], ...data }, work);
  return { connection, users, failing, withFailPoint };
}

it("the driver's errors count unless a document is at fault", async () => {
  const { users, failing } = await connect();
  const insertTwo = (user) => users.insertMany([{ ...user }, { ...user }], { ordered: false });
  const mistakes = {
    2: () => users.findOne({ age: { $nonsense: 1 } }),
    14: () => users.updateOne({}, { $inc: { email: 1 } }),
    66: () => users.updateOne({}, { $set: { _id: new ObjectId() } }),
    121: () => users.insertOne({ age: -1 }),
    11000: () => users.insertOne({ email: 'taken' }),
  };
  for (const [code, mistake] of Object.entries(mistakes)) {
    expect((await errorOf(mistake)).code).toBe(Number(code));
  }
  await expectBlame(
    'caller',
    ...Object.values(mistakes),
    () => insertTwo({ email: 'taken' }),
    () => new ObjectId('nonsense'),
  );
  const nowhere = new MongoClient(`mongodb://127.0.0.1:${await freePort()}`, {
    serverSelectionTimeoutMS: 50,
  });
  await expectBlame(
    'dependency',
    failing('find', { errorCode: 50 }, () => users.findOne()),
    failing('insert', { errorCode: 112 }, () => users.insertOne({})),
    failing('insert', { writeConcernError: { code: 64, errmsg: 'late' } }, () => insertTwo({})),
    failing('find', { closeConnection: true }, () => users.findOne()),
    () => nowhere.connect(),
  );
});

it("a bulk write counts when only its first error is a document's fault", async () => {
  const { users, withFailPoint } = await connect();
  const write = withFailPoint('failAllUpdates', { skip: 1 }, {}, () =>
    users.bulkWrite(
      [{ age: -1 }, { age: 1 }].map(($set) => ({ updateOne: { filter: {}, update: { $set } } })),
      { ordered: false },
    ),
  );
  expect((await errorOf(write)).writeErrors.map(({ code }) => code)).toEqual([121, 1]);
  await expectBlame('dependency', write);
});

it("mongoose's errors count unless a document is at fault", async () => {
  const { connection, failing } = await connect();
  const isFree = async (name) => !(await User.exists({ name }));
  const fields = {
    email: { type: String, required: true },
    name: { type: String, validate: isFree },
    age: Number,
    tags: [String],
    address: new mongoose.Schema({ city: { type: String, required: true } }),
  };
  const User: any = connection.model('User', new mongoose.Schema(fields, { strict: 'throw' }));
  const deleted = () => User.hydrate({ _id: new ObjectId(), email: 'a', tags: ['x'], __v: 0 });
  await expectBlame(
    'caller',
    () => User.create({ age: 'old', address: {} }),
    () => User.create({ email: 'a', unknown: 1 }),
    () => User.findById('nonsense'),
    () => User.findOne({ email: 'nobody' }).orFail(),
    () => deleted().set('tags', []).save(),
    () => User.create({ email: 'taken' }),
    () => User.insertMany([{ email: 'taken' }]),
  );
  const offline = mongoose
    .createConnection()
    .model('User', new mongoose.Schema({}, { bufferTimeoutMS: 20, autoCreate: false }));
  await expectBlame(
    'dependency',
    failing('find', { errorCode: 50 }, () => User.create({ email: 'a', name: 'looked up' })),
    () => offline.findOne(),
  );
});

it("mongoose's query keeps lean() and exec(), and the driver's cursor toArray()", async () => {
  const { connection, users, failing } = await connect();
  const User = connection.model('User', new mongoose.Schema({ email: String }));
  const { service, calls } = await methods();
  const found = [{ email: 'taken' }];
  const find = () => service.untold(() => User.find({}, '-_id'));
  expect([await find().lean(), await find().lean().exec()]).toEqual([found, found]);
  const iterated: unknown[] = [];
  for await (const user of find()) iterated.push(user);
  expect(iterated).toEqual([expect.any(User)]);
  const cursor = () => service.untold(() => users.find({}, { projection: { _id: 0 } }));
  expect(await cursor().limit(1).toArray()).toEqual(found);
  await outcomeOf(failing('find', { errorCode: 50 }, () => cursor().toArray())());
  expect(calls()).toEqual({ ...none, succeeded: 4, failed: 1 });
});
