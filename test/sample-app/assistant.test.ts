import { describe, expect, it } from 'vitest';
import { during } from '../support/waiting.js';
import { post, startInVirtualTime, warmUp } from './shop.js';

describe("the shop's assistant", () => {
  it('streams an answer, and ends one that stalls with an error that counts', async () => {
    const { shop, dependency, circuit } = await startInVirtualTime();
    const answer = async () =>
      (await (await fetch(`${shop}/assistant`)).text()).match(/(?<=^(data|event): ).*/gm);
    await warmUp(shop);
    expect(await during(answer())).toEqual([
      'Your order',
      'left our warehouse',
      'this morning',
      'and arrives',
      'on Friday.',
    ]);

    await post(`${dependency}/mode/stalling`);
    expect(await during(answer())).toEqual([
      'Your order',
      'left our warehouse',
      'error',
      'A dependency timed out',
    ]);
    expect((await circuit('assistant')).calls).toMatchObject({ succeeded: 1, failed: 1 });
  });
});
