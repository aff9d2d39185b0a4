import { describe, expect, it } from 'vitest';
import { outcomeOf } from '../support/circuit.js';
import { methods } from '../support/methods.js';
import { runOut } from '../support/retrying.js';
import { settle } from '../support/time.js';
import { builder, first } from '../support/ways.js';

class SdkPromise extends Promise<unknown> {}

async function failing() {
  await settle();
  throw new Error('boom');
}

const WAYS = {
  'an async method': ({ service }) => service.outer(failing),
  execute: ({ circuit }) => circuit.execute(failing),
  'a generator': ({ service }) => first(service.generator(failing)),
  'a builder': ({ service }) => service.untold(() => builder(failing)),
  "an SDK's promise": ({ service }) => service.untold(() => SdkPromise.resolve(failing())),
};

describe.each([
  ['no option', {}, {}],
  ['a timeout', { timeout: '1h' }, {}],
  ['a timeout and retries', { timeout: '1h' }, { retry: 2 }],
  ['a timeout and a queue', { timeout: '1h', maxConcurrent: 1, maxQueued: 1 }, {}],
])('with %s', (_, options, own) => {
  it.each(Object.entries(WAYS))("the stack of %s's error names its callers", async (_, use) => {
    const story = await methods(options, own);
    async function checkOut() {
      await use(story);
    }
    const ahead = story.start();
    const result = outcomeOf(checkOut());
    await ahead.succeed();
    await settle();
    await runOut(story.clock);
    expect((await result).stack).toContain('at async checkOut');
  });
});
