import type { Readable } from 'node:stream';
import { types } from 'node:util';
import { bodyOf } from './body.js';
import { field } from './fields.js';
import { isBeingRead } from './node-stream.js';
import { has, isAsyncIterator, isNodeStream, isSocket } from './shapes.js';

/** Never throws or rejects. */
export type Closer = () => unknown;

const ignore = (): void => undefined;

/** Calls a method that the value may lack. Nobody is left to hear if it fails. */
async function tryTo(value: unknown, method: string, ...args: unknown[]): Promise<void> {
  try {
    if (!has(value, method)) return;
    const answer = (value as Record<string, (...args: unknown[]) => unknown>)[method](...args);
    // Not any thenable: mysql2's commands object to being awaited.
    if (types.isPromise(answer)) await answer;
  } catch {
    // It was closed already, or its connection is gone.
  }
}

/** Tells an iterator that nobody will read on. It may hang or fail; neither is anyone's affair. */
export function closeIterator(iterator: object): void {
  void tryTo(iterator, 'return');
}

/** An emitter's error with no listener ends the process. */
export function muteErrors(value: unknown): void {
  if (!has(value, 'listenerCount') || !has(value, 'on')) return;
  const emitter = value as Readable;
  if (!emitter.listeners('error').includes(ignore)) emitter.on('error', ignore);
}

function destroyUnlessRead(stream: Readable): void {
  muteErrors(stream);
  if (isBeingRead(stream)) return;
  // Destroying a gRPC stream leaves its call running.
  void tryTo(stream, 'cancel');
  void tryTo(stream, 'destroy');
}

export function readableCloser(value: unknown): Closer | undefined {
  if (has(value, 'getReader')) return () => tryTo(value, 'cancel');
  if (isNodeStream(value)) {
    const isReadable = has(value, 'read') && !isSocket(value);
    return isReadable ? destroyUnlessRead.bind(undefined, value as Readable) : undefined;
  }
  if (isAsyncIterator(value)) return closeIterator.bind(undefined, value);
  // The stream of events of OpenAI's SDK and its like.
  const controller = has(value, Symbol.asyncIterator) && field(value, 'controller');
  return has(controller, 'abort') ? () => tryTo(controller, 'abort') : undefined;
}

/** Frees the connection behind a response, or behind an error's. */
export function closeBody(outcome: unknown): void {
  readableCloser(bodyOf(outcome))?.();
}

/** The next user of a pooled connection must not find itself inside a transaction. */
async function release(lease: object): Promise<void> {
  if (has(lease, 'getTransactionStatus')) {
    const status = (lease as { getTransactionStatus(): unknown }).getTransactionStatus();
    // pg closes the connection, which rolls it back.
    if (status === 'T' || status === 'E') return tryTo(lease, 'release', true);
  } else if (field(lease, 'isTransactionActive') === true) {
    await tryTo(lease, 'rollbackTransaction'); // TypeORM
  } else if (has(lease, 'rollback')) await tryTo(lease, 'rollback', ignore); // mysql2
  return tryTo(lease, 'release');
}

/** With an error, or a `knex.transaction()` that the caller is inside would resolve as if it had committed. */
async function rollBack(transaction: { isCompleted(): boolean }): Promise<void> {
  if (transaction.isCompleted()) return;
  const reason = 'A guarded method gave this transaction after its timeout, so it was rolled back.';
  await tryTo(transaction, 'rollback', new Error(`${reason} To keep it open, set discard: false.`));
}

/** For a stream, a lease or a knex transaction. */
export function closerOf(value: object): Closer | undefined {
  const readable = readableCloser(value);
  if (readable) return readable;
  if (has(value, 'release')) return () => release(value).catch(ignore);
  if (Reflect.get(value, 'isTransaction') === true && has(value, 'isCompleted')) {
    return () => rollBack(value as { isCompleted(): boolean }).catch(ignore);
  }
  if (has(value, 'getWriter')) return () => tryTo(value, 'abort');
  return isNodeStream(value) && !isSocket(value) ? () => tryTo(value, 'destroy') : undefined;
}

/** For a result that nobody will get. Never throws. */
export function closeResult(result: unknown): void {
  try {
    // Nest's StreamableFile
    const held: unknown = has(result, 'getStream')
      ? (result as { getStream(): unknown }).getStream()
      : result;
    if (Object(held) === held) (closerOf(held as object) ?? closeBody.bind(undefined, held))();
  } catch {
    // A proxy that objects to unknown properties holds nothing that we know.
  }
}
