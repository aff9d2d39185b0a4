import type { Readable } from 'node:stream';
import { types } from 'node:util';
import { field } from '../../circuit/failures/shapes.js';
import { bodyOf } from '../body.js';
import { isBeingRead } from '../kinds/node-stream.js';
import { has, isAsyncIterator, isNodeStream, isSocket } from '../kinds/shapes.js';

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

/** An emitter's error with no listener ends the process. */
export function muteErrors(value: unknown): void {
  if (!has(value, 'listenerCount') || !has(value, 'on')) return;
  const emitter = value as Readable;
  if (!emitter.listeners('error').includes(ignore)) emitter.on('error', ignore);
}

/** `false` for anything but a stream to read from, which has one reader and so is not shared. */
export function closeReadable(value: unknown): boolean {
  if (has(value, 'getReader')) void tryTo(value, 'cancel');
  else if (isNodeStream(value)) {
    if (!has(value, 'read') || isSocket(value)) return false;
    muteErrors(value);
    if (isBeingRead(value as Readable)) return true;
    // Destroying a gRPC stream leaves its call running.
    void tryTo(value, 'cancel');
    void tryTo(value, 'destroy');
  } else if (isAsyncIterator(value)) void tryTo(value, 'return');
  else if (has(value, Symbol.asyncIterator) && has(field(value, 'controller'), 'abort')) {
    // The stream of events of OpenAI's SDK and its like.
    void tryTo(field(value, 'controller'), 'abort');
  } else return false;
  return true;
}

/** Frees the connection behind a response, or behind an error's. */
export function closeBody(outcome: unknown): boolean {
  return closeReadable(bodyOf(outcome));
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

/** `false` for anything but a lease, a knex transaction or a stream to write to. */
export function closeResource(value: object): boolean {
  if (has(value, 'release')) release(value).catch(ignore);
  else if (Reflect.get(value, 'isTransaction') === true && has(value, 'isCompleted')) {
    if (!(value as { isCompleted(): boolean }).isCompleted()) void tryTo(value, 'rollback');
  } else if (has(value, 'getWriter')) void tryTo(value, 'abort');
  else if (isNodeStream(value) && !isSocket(value)) void tryTo(value, 'destroy');
  else return false;
  return true;
}
