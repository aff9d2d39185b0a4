import { errorMonitor } from 'node:events';
import { finished, type Readable } from 'node:stream';
import { field } from '../../circuit/failures/shapes.js';
import { afterTurn } from '../../circuit/turn.js';
import type { Call } from '../call.js';
import { CallTimer } from '../call-timer.js';
import type { Plan } from '../plan.js';
import type { Kind } from './kind.js';
import { value } from './value.js';

/** A stream that a method hands out again and again is followed only once. */
const followers = new WeakMap<object, Set<Plan>>();

/** How Node ends a stream whose reader went away: a client that hung up, or a `break`. */
function isLeftByReader(error: unknown): boolean {
  const code = field(error, 'code');
  if (code === 'ERR_STREAM_PREMATURE_CLOSE') return true;
  return code === 'ABORT_ERR' && field(field(error, 'cause'), 'name') !== 'TimeoutError';
}

/** Shadows a method without showing among the stream's keys. Returns what undoes that. */
function shadow<Name extends 'push' | '_read'>(
  stream: Readable,
  name: Name,
  value: Readable[Name],
): () => void {
  const own = Reflect.getOwnPropertyDescriptor(stream, name);
  Reflect.defineProperty(stream, name, { value, configurable: true, writable: true });
  return () => {
    if (stream[name] !== value) return;
    if (own) Reflect.defineProperty(stream, name, own);
    else Reflect.deleteProperty(stream, name);
  };
}

/** Listening for `data` would start the flow, so the first chunk is seen as the source pushes it. */
function onFirstPush(stream: Readable, listener: () => void): void {
  const push = stream.push.bind(stream);
  const restore = shadow(stream, 'push', (chunk, encoding) => {
    restore();
    listener();
    return push(chunk, encoding);
  });
}

/** None of these listeners starts the flow or handles an error. */
function watchNodeStream(
  call: Call,
  stream: Readable,
  onData: () => void,
  onEnd: (error: unknown) => void,
): void {
  if (stream.readableDidRead || stream.readableLength > 0 || stream.readableEnded) onData();
  else onFirstPush(stream, onData);
  if (stream.destroyed || stream.readableEnded) {
    onEnd(stream.errored);
    return;
  }
  // The guarded calls that fetch its data are inner calls, though its reader sets them off.
  const read = stream._read.bind(stream);
  const restore = shadow(stream, '_read', (size) => {
    const { scope, permit } = call;
    if (call.isRunning && scope?.isSuspended) {
      scope.open(permit, call.plan.breaker.nesting.outerCall(permit.machine));
    }
    call.inside(read, size);
  });
  const end = (error?: unknown): void => {
    restore();
    onEnd(error);
  };
  stream.once(errorMonitor, end);
  for (const event of ['end', 'close']) {
    stream.once(event, () => {
      end(stream.errored);
    });
  }
}

/** A probe that nobody reads, or whose chunks cannot be seen, succeeds by outlasting its lease. */
function proveByLease(call: Call): CallTimer | undefined {
  if (call.permit.role !== 'probe') return undefined;
  const { breaker } = call.plan;
  const timer = new CallTimer(breaker);
  timer.arm(breaker.settings.probeLease, call.flowed.bind(call), false);
  return timer;
}

/** Node's and the web's streams. The caller gets the same object, whose outcome is the call's. */
export const readable: Kind<Readable | ReadableStream> = {
  ...value,
  follow(call, stream) {
    const plans = followers.get(stream) ?? new Set();
    if (plans.has(call.plan)) return value.follow(call, stream);
    followers.set(stream, plans.add(call.plan));
    call.judge(stream);
    const lease = proveByLease(call);
    const onData = (): void => {
      lease?.disarm();
      call.flowed();
    };
    const onEnd = (error: unknown): void => {
      lease?.disarm();
      if (!call.isRunning) return;
      if (error && !isLeftByReader(error)) call.threw(error);
      else call.abandoned();
    };
    const isWeb = stream instanceof ReadableStream;
    if (isWeb) {
      finished(stream as unknown as Readable, (error) => {
        if (!error) onData();
        onEnd(error);
      });
    } else {
      watchNodeStream(call, stream, onData, onEnd);
    }
    const { scope } = call;
    if (scope) {
      // A stream that nobody reads never ends, and must not keep a slot of `maxConcurrent` for good.
      afterTurn(() => {
        const isUnread = isWeb ? !stream.locked : stream.readableFlowing === null;
        if (isUnread && scope.isOpen) scope.suspend();
      });
    }
    return stream;
  },
};
