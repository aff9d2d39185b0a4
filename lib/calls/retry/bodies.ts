import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { field, fieldAt } from '../../circuit/failures/shapes.js';
import { has, isAsyncIterator } from '../kinds/shapes.js';

const ignore = (): void => undefined;

function cancel(body: unknown): void {
  if (has(body, 'getReader')) (body as ReadableStream).cancel().catch(ignore);
  else if (body instanceof Readable && !(body instanceof Socket)) {
    body.on('error', ignore).destroy();
  }
}

/** Frees the connection behind a response that the caller will never get. Never throws. */
export function discard(outcome: unknown): void {
  try {
    for (const response of [
      outcome,
      field(outcome, 'response'),
      fieldAt(outcome, 'cause', 'response'),
    ]) {
      for (const body of [response, field(response, 'body'), field(response, 'data')]) cancel(body);
    }
  } catch {
    // Not a response that we know.
  }
}

function isSpent(value: unknown): boolean {
  if (field(value, 'bodyUsed') === true) return true;
  if (value instanceof ReadableStream) {
    return value.locked || Readable.isDisturbed(value as unknown as Readable);
  }
  if (!has(value, 'pipe')) return isAsyncIterator(value);
  const { readable, readableFlowing, readableDidRead, body } = value as Readable & {
    body?: unknown;
  };
  // A server's request that has been parsed is passed around for its fields, and a socket is no body.
  if (typeof readable !== 'boolean' || body !== undefined || value instanceof Socket) return false;
  return readableFlowing !== null || readableDidRead || !readable;
}

function isOptions(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && value.constructor === Object;
}

/** Whether an argument, or a field of one, is a stream that has been read and would go out cut short. */
export function hasSpentBody(args: readonly unknown[]): boolean {
  return args.some((argument) => {
    try {
      return isSpent(argument) || (isOptions(argument) && Object.values(argument).some(isSpent));
    } catch {
      return false;
    }
  });
}
