import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { type Observable, Subject } from 'rxjs';
import { describe, expect, it, vi } from 'vitest';
import { boom, collect, outcomeOf } from '../support/circuit.js';
import { provide, serve } from '../support/nest.js';
import { hang } from '../support/retrying.js';
import { deferred, settle } from '../support/time.js';
import { firstFrame } from './frames.js';
import { fakeIntervals, passSeconds } from './seconds.js';
import { watch } from './watch.js';

class Pay {
  @CircuitBreaker('pay')
  async plain(work) {
    return work();
  }

  @CircuitBreaker('pay', { fallback: () => 'later' })
  async withFallback(work) {
    return work();
  }

  @CircuitBreaker('pay', { timeout: '300ms' })
  async hasty(work) {
    return work();
  }

  @CircuitBreaker('pay')
  stream(source): Observable<unknown> {
    return source;
  }
}

async function start(options = {}) {
  const story = await watch(options, [Pay]);
  return { ...story, pay: story.module.get(Pay) };
}

describe("the dashboard's figures", () => {
  it('give the rate and the shares of the last ten seconds', async () => {
    const { pay, pass, view } = await start({ maxFails: 2 });
    expect(await view()).not.toHaveProperty('recent');
    pass(20);
    for (let call = 0; call < 12; call++) await pay.plain(() => 'ok');
    for (let call = 0; call < 5; call++) await pay.withFallback(() => Promise.reject(boom));
    for (let call = 0; call < 3; call++) await outcomeOf(pay.plain(hang));
    pass(10);
    expect((await view()).recent).toMatchObject({
      perSecond: 2,
      failedPercent: 10,
      refusedPercent: 30,
      fallbackPercent: 25,
    });
    pass(1);
    expect(await view()).not.toHaveProperty('recent');
  });

  it.each([{}, { timeout: '2s' }, { maxConcurrent: 50_000 }])(
    'count every call in flight, and find the percentiles of 3,000 in a second, under %o',
    async (options) => {
      const { pay, clock, pass, view } = await start(options);
      const [quick, slow] = [deferred(), deferred()];
      // The slow ones come last and in step, where a sample is most likely to miss them.
      for (let call = 0; call < 3000; call++) {
        void pay.plain(() => (call > 1500 && call % 16 === 0 ? slow : quick).promise);
      }
      expect((await view()).inFlight).toBe(3000);
      for (const [calls, time] of [
        [quick, 20],
        [slow, 380],
      ] as const) {
        clock.advance(time);
        calls.resolve('ok');
        await settle();
      }
      pass(1);
      expect(await view()).toMatchObject({ inFlight: 0, recent: { p50: 20, p99: 400 } });
    },
  );

  it.each([
    ['plain', 1000],
    ['hasty', 300],
  ])('show a hang of %s() at its timeout', async (method, timeoutMs) => {
    const { pay, clock, pass, view } = await start({ timeout: '1s' });
    void outcomeOf(pay[method](hang));
    clock.advance(timeoutMs);
    pass(1);
    expect(await view()).toMatchObject({ timeoutMs, inFlight: 0, recent: { p50: timeoutMs } });
  });

  it('time a stream to its first value, and keep it in flight', async () => {
    const { pay, clock, pass, view, frame } = await start();
    const source = new Subject();
    collect(pay.stream(source));
    clock.advance(70);
    source.next(1);
    pass(3);
    expect((await view()).inFlight).toBe(1);
    source.complete();
    pass(1);
    expect((await frame()).history.circuits).toMatchObject([{ p99: [70, 0, 0, 0] }]);
  });

  it("are whole on each of an application's two dashboards", async () => {
    fakeIntervals();
    const paths = ['one', 'two'];
    const imports = paths.map((path) =>
      CircuitBreakerDashboardModule.register({ public: true, path }),
    );
    const { module, url, clock } = await serve(
      'express',
      { imports, providers: [Pay] },
      { circuits: [{ name: 'pay' }] },
    );
    await module.get(Pay).withFallback(() => Promise.reject(boom));
    passSeconds(clock, 1);
    for (const path of paths) {
      expect((await firstFrame(`${url}/${path}`)).circuits[0].recent).toMatchObject({
        fallbackPercent: 100,
        p50: 1,
      });
    }
  });

  it('read the clock for few of many calls, and for none where there is no dashboard', async () => {
    const reads = async (pay, clock) => {
      const now = vi.spyOn(clock, 'now');
      for (let call = 0; call < 20_000; call++) await pay.plain(() => 'ok');
      return now.mock.calls.length;
    };
    const bare = await provide(Pay, { circuits: [{ name: 'pay' }] });
    expect(await reads(bare.service, bare.clock)).toBe(0);
    const { pay, clock } = await start();
    expect(await reads(pay, clock)).toBeLessThan(3000);
  });
});
