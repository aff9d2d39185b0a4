import { createRequire } from 'node:module';
import { describe, expect, it } from 'vitest';
import { outcomeOf } from '../support/circuit.js';
import { none } from '../support/methods.js';
import { failing, fixJitter, retrying } from '../support/retrying.js';
import { settle } from '../support/time.js';

const load = createRequire(import.meta.url);
const { AbortController: Emitting } = load('node-abort-controller');
const { AbortController: Ponyfill } = load('abortcontroller-polyfill/dist/cjs-ponyfill.js');

/** As polyfills were before signals had a reason. */
class Reasonless {
  signal = Object.assign(new EventTarget(), { aborted: false });
  abort() {
    this.signal.aborted = true;
    this.signal.dispatchEvent(new Event('abort'));
  }
}

const untilAborted = ({ signal }) =>
  new Promise((_, reject) => signal.addEventListener('abort', () => reject(signal.reason)));

describe.each([
  ['node-abort-controller', Emitting],
  ['abortcontroller-polyfill', Ponyfill],
  ['a polyfill with no reason', Reasonless],
])('the signal of %s', (_, Controller) => {
  it('lets a healthy call succeed', async () => {
    const { circuit } = retrying({ timeout: '1s' });
    const { signal } = new Controller();
    expect(await circuit.execute((call) => call.signal.aborted, { signal })).toBe(false);
  });

  it('aborts a running call, which is not counted', async () => {
    const [{ circuit, calls }, caller] = [retrying(), new Controller()];
    const result = outcomeOf(circuit.execute(untilAborted, { signal: caller.signal }));
    caller.abort();
    expect((await result).message).toMatch(/abort/i);
    expect(calls()).toEqual({ ...none, ignored: 1 });
  });

  it('takes a call out of the queue, and keeps the next from starting', async () => {
    const [{ start }, caller] = [retrying({ maxConcurrent: 1, maxQueued: 1 }), new Controller()];
    start();
    const queued = start(caller.signal);
    caller.abort();
    expect((await queued.result).message).toMatch(/abort/i);
    expect((await start(caller.signal).result).message).toMatch(/abort/i);
  });

  it('ends the wait for a retry', async () => {
    fixJitter();
    const [{ begin, clock }, caller] = [retrying(), new Controller()];
    const result = begin(failing(), 3, caller.signal);
    await settle();
    caller.abort();
    expect([(await result).message, clock.timers]).toEqual(['down', 0]);
  });
});

it("node-abort-controller's timeout says that the dependency is slow", async () => {
  const { circuit, calls } = retrying();
  const signal = load('node-abort-controller').AbortSignal.timeout(1);
  await outcomeOf(circuit.execute(untilAborted, { signal }));
  expect(calls()).toEqual({ ...none, failed: 1 });
});
