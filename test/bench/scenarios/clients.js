// A client is `(world) => (call, done) => void`. These need no peer installed.
import { createCircuit } from 'nestjs-circuit-breaker';

// Nothing in it tells an overload from any other failure.
export const FAILURE = new Error('Not served');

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
    return promising((call) => circuit.execute(() => request(call), callOptions));
  };

/** The measure of useful work: it sees into the dependency, and sends only what has room. */
export const knowing =
  ({ dependency, timeout }) =>
  (call, done) =>
    dependency.hasRoom(call) ? sendWithTimeout(call, timeout, done) : done(false);
