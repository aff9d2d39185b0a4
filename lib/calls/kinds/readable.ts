import { finished, type Readable } from 'node:stream';
import { afterTurn } from '../../circuit/time/turn.js';
import { bodyOf } from '../../interop/body.js';
import { muteErrors } from '../../interop/close.js';
import { field } from '../../interop/fields.js';
import { isBeingRead, watchNodeStream } from '../../interop/node-stream.js';
import { isFetchResponse, withBody } from '../../interop/response.js';
import { isReadable } from '../../interop/shapes.js';
import { WebStreamRelay } from '../../interop/web-stream.js';
import type { Call } from '../call.js';
import { PlainFollower, TimingFollower } from './follower.js';
import { type Kind, value } from './kind.js';

type ByteStream = Readable | ReadableStream;

/** So that a small body ends its call whether or not anyone reads it. Node's streams buffer as much. */
const READ_AHEAD_BYTES = 64 * 1024;

/** `fetch` takes two to pass on what it has received, and axios adds a stream of its own. */
const TURNS_TO_READ = 4;

/** A stream that a method hands out again and again is followed only once. */
const followers = new WeakMap<object, WeakSet<object>>();

function isNew(call: Call, stream: object): boolean {
  const { plan } = call;
  // Each use of `execute` brings a function of its own.
  const method = plan.site === plan.nesting.work ? call : plan;
  const methods = followers.get(stream) ?? new WeakSet();
  if (methods.has(method)) return false;
  followers.set(stream, methods.add(method));
  return true;
}

function followNodeStream(call: Call, stream: Readable): void {
  const { idle } = call;
  const isRead = isBeingRead.bind(undefined, stream);
  const follower = idle ? new TimingFollower(call, isRead, idle) : new PlainFollower(call, isRead);
  watchNodeStream(stream, follower);
  if (idle && stream.readableFlowing === true) follower.paused(false);
  call.watch(() => {
    // Our error must not end the process of a reader that only pipes.
    muteErrors(stream);
    stream.destroy(call.error as Error);
  }, true);
}

function followWebStream(call: Call, stream: ReadableStream): void {
  const follower = new PlainFollower(call, () => false);
  const { slot } = call.context;
  // Its reader hears of its end before we can, and must find the slot free by then.
  if (slot) call.partition.bulkhead.release(slot);
  finished(stream as unknown as Readable, (error) => {
    if (!error) follower.flowed();
    follower.ended(error);
  });
}

/** Returns the stream itself, unless it is a web stream that must be timed. */
function followStream(call: Call, stream: ByteStream, readAhead: number): ByteStream {
  const { idle } = call;
  if (!(stream instanceof ReadableStream)) followNodeStream(call, stream);
  else if (idle === undefined || stream.locked) followWebStream(call, stream);
  else {
    const relay = new WebStreamRelay(stream, new TimingFollower(call, () => true, idle), readAhead);
    call.watch(() => {
      relay.fail(call.error);
    }, true);
    return relay.stream;
  }
  return stream;
}

/** Node's and the web's streams, whose outcome is the call's. */
export const readable: Kind<ByteStream> = {
  ...value,
  follow(call, stream) {
    if (!isNew(call, stream)) return value.follow(call, stream);
    call.opened(stream);
    return followStream(call, stream, 0);
  },
};

/** A web stream can be timed only where another can take its place: in `fetch`'s response, or axios's. */
export function hasStreamedBody(result: unknown): boolean {
  const body = bodyOf(result);
  if (body === result || !isReadable(body)) return false;
  if (!(body instanceof ReadableStream) || isFetchResponse(result)) return true;
  return field(result, 'data') === body && field(result, 'config') !== undefined;
}

/** A body that came with its headers must have freed its slot before the caller's next request. */
async function readWhatHasCome(call: Call): Promise<void> {
  for (let turn = 0; turn < TURNS_TO_READ && call.isInFlight; turn++) {
    await new Promise<void>((resolve) => {
      afterTurn(() => {
        resolve();
      });
    });
  }
}

/** Under `idleTimeout`, a response is one call until its body ends. */
export const response: Kind<object> = {
  ...value,
  follow(call, result) {
    const body = bodyOf(result) as ByteStream;
    if (!isNew(call, body)) return value.follow(call, result);
    call.opened(result);
    // A retry will take its place.
    if (call.retryForResult()) call.completed();
    const followed = call.isInFlight ? followStream(call, body, READ_AHEAD_BYTES) : body;
    if (followed === body) return result;
    const copy = isFetchResponse(result)
      ? withBody(result, followed as ReadableStream)
      : Object.assign(result, { data: followed });
    return readWhatHasCome(call).then(() => copy);
  },
};
