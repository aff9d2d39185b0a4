import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import mongoose from 'mongoose';
import { it, onTestFinished } from 'vitest';
import { freePort } from '../support/network.js';
import { expectBlame } from './blames.js';

const { BSON, MongoClient, ObjectId } = mongoose.mongo;
const [OP_REPLY, OP_QUERY, OP_MSG] = [1, 2004, 2013];
const HELLO = {
  ok: 1,
  ismaster: true,
  minWireVersion: 0,
  maxWireVersion: 21,
  maxBsonObjectSize: 2 ** 24,
  maxWriteBatchSize: 1000,
};

/** Enough of the wire protocol to greet a driver, and to give every command the test's answer. */
async function mongo() {
  let answer: object = { ok: 1 };
  const server = createServer((socket) => {
    socket.on('error', () => undefined);
    socket.on('data', (request) => {
      const legacy = request.readInt32LE(12) === OP_QUERY;
      const document = BSON.serialize(/ismaster|hello/.test(String(request)) ? HELLO : answer);
      const head = Buffer.alloc(legacy ? 36 : 21);
      head.writeInt32LE(head.length + document.length, 0);
      head.writeInt32LE(request.readInt32LE(4), 8);
      head.writeInt32LE(legacy ? OP_REPLY : OP_MSG, 12);
      if (legacy) head.writeInt32LE(1, 32);
      socket.write(Buffer.concat([head, document]));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `mongodb://127.0.0.1:${(server.address() as AddressInfo).port}/shop`;
  const options = {
    autoCreate: false,
    autoIndex: false,
    retryReads: false,
    serverSelectionTimeoutMS: 3000,
  };
  const connection = await mongoose.createConnection(url, options).asPromise();
  onTestFinished(async () => {
    await connection.close();
    server.close();
  });
  return {
    connection,
    answering: (reply: object, work: () => unknown) => () => ((answer = reply), work()),
  };
}

const refused = (code) => ({ ok: 0, code, errmsg: `code ${code}` });
const unwritten = (...codes) => ({
  ok: 1,
  n: 0,
  writeErrors: codes.map((code, index) => ({ index, code, errmsg: `code ${code}` })),
});

it("the driver's errors count unless a document is at fault", async () => {
  const { connection, answering } = await mongo();
  const users = connection.getClient().db().collection('users');
  const insertTwo = () => users.insertMany([{}, {}], { ordered: false });
  await expectBlame(
    'caller',
    answering(unwritten(11000), () => users.insertOne({})),
    answering(unwritten(121), () => users.insertOne({})),
    answering(unwritten(11000, 11000), insertTwo),
    answering(refused(2), () => users.findOne()),
    () => new ObjectId('nonsense'),
  );
  const nowhere = new MongoClient(`mongodb://127.0.0.1:${await freePort()}`, {
    serverSelectionTimeoutMS: 50,
  });
  await expectBlame(
    'dependency',
    answering(unwritten(11000, 50), insertTwo),
    answering(refused(50), () => users.findOne()),
    answering(refused(112), () => users.insertOne({})),
    answering({ ok: 1, n: 2, writeConcernError: { code: 64, errmsg: 'late' } }, insertTwo),
    () => nowhere.connect(),
  );
});

it("mongoose's errors count unless a document is at fault", async () => {
  const { connection, answering } = await mongo();
  const isFree = async (name) => !(await User.exists({ name }));
  const fields = {
    email: { type: String, required: true },
    name: { type: String, validate: isFree },
    age: Number,
    tags: [String],
    address: new mongoose.Schema({ city: { type: String, required: true } }),
  };
  const User: any = connection.model('User', new mongoose.Schema(fields, { strict: 'throw' }));
  const nothing = {
    ok: 1,
    n: 0,
    nModified: 0,
    cursor: { id: 0n, ns: 'shop.users', firstBatch: [] },
  };
  const stored = () => User.hydrate({ _id: new ObjectId(), email: 'a', tags: ['x'], __v: 0 });
  await expectBlame(
    'caller',
    () => User.create({ age: 'old', address: {} }),
    () => User.create({ email: 'a', unknown: 1 }),
    () => User.findById('nonsense'),
    answering(nothing, () => User.findOne().orFail()),
    answering(nothing, () => stored().set('tags', []).save()),
    answering(unwritten(11000), () => User.create({ email: 'a' })),
    answering(unwritten(11000), () => User.insertMany([{ email: 'a' }])),
  );
  const offline = mongoose
    .createConnection()
    .model('User', new mongoose.Schema({}, { bufferTimeoutMS: 20, autoCreate: false }));
  await expectBlame(
    'dependency',
    answering(refused(50), () => User.create({ email: 'a', name: 'checked by a query' })),
    () => offline.findOne(),
  );
});
