import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import mongoose from 'mongoose';
import { onTestFinished } from 'vitest';

const { BSON } = mongoose.mongo;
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
export async function mongo() {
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
