import mongoose from 'mongoose';
import { it } from 'vitest';
import { freePort } from '../support/network.js';
import { expectBlame } from './blames.js';
import { mongo } from './mongo.js';

const { MongoClient, ObjectId } = mongoose.mongo;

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
