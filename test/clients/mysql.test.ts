import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { createConnection } from 'mysql2/promise';
import { expect, it, onTestFinished } from 'vitest';
import { blameFor } from '../../lib/circuit/failures/blame.js';
import { errorOf } from './blames.js';

/** A server may send an error packet in place of its greeting, and mysql2 reads it like any other. */
async function serverFailingWith(errno: number, sqlState: string) {
  const body = Buffer.from([0xff, errno & 0xff, errno >> 8, ...Buffer.from(`#${sqlState}failed`)]);
  const packet = Buffer.from([body.length, 0, 0, 0, ...body]);
  const server = createServer((socket) => socket.on('error', () => undefined).end(packet));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { host: '127.0.0.1', port: (server.address() as AddressInfo).port };
}

it.each([
  ['ER_DUP_ENTRY', 'caller', 1062, '23000'],
  ['ER_NO_REFERENCED_ROW_2', 'caller', 1452, '23000'],
  ['ER_DATA_TOO_LONG', 'caller', 1406, '22001'],
  ['WARN_DATA_TRUNCATED', 'caller', 1265, '01000'],
  ['ER_NO_DEFAULT_FOR_FIELD', 'caller', 1364, 'HY000'],
  ['ER_TRUNCATED_WRONG_VALUE_FOR_FIELD', 'caller', 1366, 'HY000'],
  ['ER_CHECK_CONSTRAINT_VIOLATED', 'caller', 3819, 'HY000'],
  ['ER_CON_COUNT_ERROR', 'dependency', 1040, '08004'],
  ['ER_LOCK_WAIT_TIMEOUT', 'dependency', 1205, 'HY000'],
  ['ER_LOCK_DEADLOCK', 'dependency', 1213, '40001'],
  ['ER_QUERY_TIMEOUT', 'dependency', 3024, 'HY000'],
])("mysql2's %s blames the %s", async (code, blame, errno, sqlState) => {
  const address = await serverFailingWith(errno, sqlState);
  const error = await errorOf(() => createConnection(address));
  expect([error.code, blameFor(error)]).toEqual([code, blame]);
});
