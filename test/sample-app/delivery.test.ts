import { describe, expect, it } from 'vitest';
import { during, elapse, eventually } from '../support/waiting.js';
import { json, post, startInVirtualTime, warmUp } from './shop.js';

describe("the shop's delivery", () => {
  it('ends at its deadline, which blames no courier, and passes over couriers that fail', async () => {
    const { shop, dependency, circuit } = await startInVirtualTime();
    const calls = async () => (await circuit('couriers')).calls;
    const slot = () => json(`${shop}/delivery`);
    await warmUp(shop);
    expect(await during(slot())).toEqual({ courier: 'express', day: 'Friday' });

    await post(`${dependency}/mode/slow`);
    const late = fetch(`${shop}/delivery`);
    await eventually(calls).toMatchObject({ succeeded: 5, ignored: 0 });
    // Past the deadline, and short of the third courier's answer.
    await elapse(400);
    const response = await late;
    expect([response.status, await response.json()]).toMatchObject([
      504,
      { code: 'DEADLINE_EXCEEDED' },
    ]);
    expect(await calls()).toEqual({ succeeded: 5, failed: 0, ignored: 1, refused: 0 });

    await post(`${dependency}/mode/failing`);
    expect(await slot()).toMatchObject({ statusCode: 404, message: 'No courier can deliver' });
    expect(await calls()).toMatchObject({ failed: 3 });
  });
});
