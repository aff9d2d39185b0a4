import { describe, expect, it } from 'vitest';
import { during, elapse, eventually } from '../support/waiting.js';
import { json, post, startInVirtualTime, warmUp } from './shop.js';

describe("the shop's import", () => {
  it("keeps the supplier's pace behind a customer, and loses nothing to an outage", async () => {
    const { shop, dependency, circuit } = await startInVirtualTime();
    const progress = () => json(`${shop}/import`);
    const imported = async () => (await progress()).imported;
    await warmUp(shop);
    expect((await post(`${shop}/import`)).status).toBe(202);
    expect((await post(`${shop}/import`)).status).toBe(409);

    await elapse(3000);
    const early = await imported();
    await elapse(3000);
    // The supplier can serve 60 in that time.
    expect((await imported()) - early).toBeGreaterThan(40);

    const beforeCustomer = await imported();
    expect(await during(json(`${shop}/products/7`))).toEqual({ id: 7 });
    expect((await imported()) - beforeCustomer).toBeLessThan(10);

    await post(`${dependency}/mode/failing`);
    await eventually(async () => (await circuit('catalog')).state, 5000, 100).toBe('open');
    await elapse(1000);
    const [paused, { calls }] = [await imported(), await circuit('catalog')];
    await elapse(5000);
    expect(await circuit('catalog')).toMatchObject({
      calls,
      background: { waiting: 1000 - paused },
    });

    await post(`${dependency}/mode/healthy`);
    await eventually(async () => (await progress()).left, 90_000, 1000).toBe(0);
    expect(await progress()).toEqual({ imported: 1000, failed: 0, left: 0 });
  });

  it('does not hold up a shutdown, even in an outage', async () => {
    const { child, shop, dependency, circuit } = await startInVirtualTime();
    await post(`${dependency}/mode/failing`);
    await post(`${shop}/import`);
    await eventually(async () => (await circuit('catalog')).state).toBe('open');
    child.kill('SIGINT');
    // The shop's time stands still, so a wait that only a timer ends would last.
    await expect.poll(() => child.signalCode).toBe('SIGINT');
  });
});
