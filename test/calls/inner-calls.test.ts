import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import { boom, outcomeOf } from '../support/circuit.js';
import { methods } from '../support/methods.js';
import { provide } from '../support/nest.js';
import { runOut } from '../support/retrying.js';
import { deferred, settle } from '../support/time.js';

const ok = () => 'ok';
const down = () => Promise.reject(boom);

describe('under maxConcurrent, after a hundred calls with no inner call', () => {
  async function warmed(options) {
    class Client {
      @CircuitBreaker('only') async request(work) {
        return work();
      }
    }
    const { service, registry } = await provide(Client, {
      circuits: [{ name: 'only', ...options }],
    });
    for (let call = 0; call < 100; call++) await service.request(ok);
    const withToken = (work) =>
      service.request(async () => {
        await settle();
        await service.request(ok);
        return work();
      });
    return { circuit: registry.get('only'), withToken };
  }

  it('a burst of calls that each make one is not refused', async () => {
    const { withToken } = await warmed({ maxConcurrent: 10 });
    const results = await Promise.all(Array.from({ length: 10 }, () => withToken(ok)));
    expect(results).toEqual(Array(10).fill('ok'));
  });

  it('an inner success hides no streak of failures', async () => {
    const options = { maxConcurrent: 10, policy: 'max-consecutive-fails', maxFails: 3 };
    const { circuit, withToken } = await warmed(options);
    for (let call = 0; call < 3; call++) await outcomeOf(withToken(down));
    expect(circuit.state).toBe('open');
  });
});

it("the first call of a class's method that is not async lends its slot", async () => {
  const token = deferred();
  @CircuitBreaker({ maxConcurrent: 1, maxQueued: 1 })
  class Client {
    request(work) {
      return work();
    }
    async token() {
      return 'token';
    }
  }
  const { service, module } = await provide(Client);
  await module.init();
  void service.request(() => settle().then(() => service.token())).then(token.resolve);
  await settle();
  await settle();
  expect(await Promise.race([token.promise, settle()])).toBe('token');
});

it('a call retries its own error, though a call after its first await has just given up', async () => {
  const { service, clock } = await methods({ maxFails: 99, maxConcurrent: 5 }, { retry: 2 });
  let attempts = 0;
  const result = outcomeOf(
    service.outer(async () => {
      await Promise.resolve();
      if (++attempts === 2) return 'ok';
      await outcomeOf(service.inner(down));
      throw new Error('no token');
    }),
  );
  await settle();
  await runOut(clock);
  expect(await result).toBe('ok');
});

it('a method that ends a wait, whose reader calls that method again, is counted like that call', async () => {
  const [{ service, calls }, other] = [
    await methods(),
    await methods({ maxConcurrent: 1, maxQueued: 1 }),
  ];
  const stop = new AbortController();
  other.start();
  other.circuit
    .observe(down, { signal: stop.signal })
    .subscribe({ error: () => void outcomeOf(service.outer(down)) });
  await service.outer(() => stop.abort());
  await settle();
  expect(calls()).toMatchObject({ succeeded: 1, failed: 1 });
});
