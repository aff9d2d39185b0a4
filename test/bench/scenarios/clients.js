// A client is `(world) => (call, done) => void`. These need no peer installed.
import { createCircuit } from 'nestjs-circuit-breaker';

// Nothing in it tells an overload from any other failure.
export const FAILURE = new Error('Not served');

const NOT_FOUND = Object.assign(new Error('Not found'), { status: 404 });

export const request = (call) =>
  new Promise((resolve, reject) => call.send(resolve, () => reject(FAILURE)));

export const promising = (guard) => (call, done) =>
  guard(call).then(
    () => done(true),
    () => done(false),
  );

export function sendWithTimeout(call, timeout, done) {
  let isOver = false;
  const end = (succeeded) => {
    if (!isOver) done(succeeded);
    isOver = true;
  };
  if (timeout) setTimeout(() => end(false), timeout);
  call.send(
    () => end(true),
    () => end(false),
  );
}

export const ours =
  (options, callOptions) =>
  ({ timeout }) => {
    const circuit = createCircuit({ timeout, logger: false, ...options });
    // The rivals take a 404 for a success. This package does not count it.
    const notFound = (call) => request(call).then(() => Promise.reject(NOT_FOUND));
    return promising((call) =>
      circuit.execute(() => (call.isFound ? request(call) : notFound(call)), callOptions),
    );
  };

/** The measure of useful work: it sees into the dependency, and sends only what has room. */
export const knowing =
  ({ dependency, timeout }) =>
  (call, done) =>
    dependency.hasRoom(call) ? sendWithTimeout(call, timeout, done) : done(false);
