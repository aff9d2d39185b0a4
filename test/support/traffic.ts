import type { Circuit } from 'nestjs-circuit-breaker';
import { boom } from './circuit.js';
import { type Clock, settle } from './time.js';

type Dependency = () => Promise<unknown>;

/** Dependencies, and steady calls to them, in virtual time. */
export function trafficOn(clock: Clock) {
  const after = (delay, error?: unknown): Promise<unknown> =>
    new Promise((resolve, reject) =>
      clock.schedule(() => (error ? reject(error) : resolve('ok')), delay),
    );

  /** Offers calls evenly. The figures are of the calls that have ended so far, and keep rising. */
  async function offer(call: () => PromiseLike<unknown>, rate: number, seconds: number) {
    const seen = { ok: 0, failed: 0, CIRCUIT_OPEN: 0, CIRCUIT_BUSY: 0, CIRCUIT_TIMEOUT: 0 };
    for (let count = 0; count < rate * seconds; count++) {
      call().then(
        () => seen.ok++,
        (error: unknown) => seen[(error as { code?: string }).code ?? 'failed']++,
      );
      for (let waited = 0; waited < 1000 / rate; waited += 10) {
        clock.advance(10);
        await settle();
      }
    }
    return seen;
  }

  return {
    after,
    offer,
    load: (circuit: Circuit, dependency: Dependency, seconds: number, rate = 100) =>
      offer(() => circuit.execute(dependency), rate, seconds),
    healthy: () => after(20),
    down: () => after(1, boom),
    hung: () => new Promise(() => undefined),
    /** Every nth call fails, whatever the load. */
    flaky(nth: number): Dependency {
      let calls = 0;
      return () => after(20, ++calls % nth === 0 && boom);
    },
    /** Serves `rate` calls a second in turn, also those whose callers have left. */
    queue(rate: number): Dependency {
      let freeAt = 0;
      return () => after((freeAt = Math.max(freeAt, clock.now()) + 1000 / rate) - clock.now());
    },
    /** Rejects at once what is beyond `rate` calls a second. */
    throttled(rate: number, error = boom): Dependency {
      let [room, at] = [5, clock.now()];
      return () => {
        room = Math.min(5, room + ((clock.now() - at) * rate) / 1000);
        at = clock.now();
        if (room < 1) return after(1, error);
        room--;
        return after(20);
      };
    },
  };
}

/** Leaves an adaptive circuit with a 1 s timeout capping a queue. */
export async function overload(circuit: Circuit, clock: Clock, seconds = 4) {
  const { load, healthy, queue } = trafficOn(clock);
  await load(circuit, healthy, 1);
  return load(circuit, queue(50), seconds);
}
