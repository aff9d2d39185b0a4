import { describe, expect, it, onTestFinished } from 'vitest';
import { findProgram } from '../../support/programs.js';
import { DRIVERS } from './drivers.js';
import { limitConn, limitReq, NginxServer } from './nginx.js';

/** Gives a function that calls nginx as the breaker with some prefix does. */
async function start(limit, serve) {
  const nginx = new NginxServer(limit, serve);
  onTestFinished(() => nginx.kill());
  const { port } = await nginx.start();
  return (prefix) => DRIVERS.http({ port, prefix }).request(undefined);
}

describe.skipIf(!findProgram('nginx'))("the outage benchmark's nginx", () => {
  it('rejects one breaker beyond its rate, and not another', async () => {
    // A machine would have to pause for a minute to earn another call.
    const limit = limitReq({ rate: 1, burst: 1 }).replace('r/s', 'r/m');
    const call = await start(limit, (_, response) => response.end());
    await call('one');
    await call('one');
    await expect(call('one')).rejects.toMatchObject({ status: 429 });
    await call('other');
  });

  it('rejects one breaker beyond its connections, and not another', async () => {
    const held: { end(): void }[] = [];
    const call = await start(limitConn({ connections: 2 }), (_, response) => held.push(response));
    const calls = ['one', 'one', 'other'].map(call);
    await expect.poll(() => held.length).toBe(3);
    await expect(call('one')).rejects.toMatchObject({ status: 503 });
    for (const response of held) response.end();
    await Promise.all(calls);
  });
});
