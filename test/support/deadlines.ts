import type { CircuitOptionsInput, MethodOptionsInput } from 'nestjs-circuit-breaker';
import { outcomeOf } from './circuit.js';
import { methods } from './methods.js';
import { runOut } from './retrying.js';
import { settle, sleep } from './time.js';

export const EXCEEDED = { code: 'DEADLINE_EXCEEDED' };

/** `methods()`, with verbs for virtual time. Its application is the only one, so it drives deadlines. */
export async function timed(
  options: CircuitOptionsInput = {},
  own: MethodOptionsInput<never> = {},
) {
  const story = await methods(options, own);
  const { clock, circuit } = story;
  async function pass(milliseconds) {
    const end = clock.now() + milliseconds;
    await runOut(clock, end);
    clock.advance(end - clock.now());
    await settle();
  }
  return {
    ...story,
    pass,
    sleep: (milliseconds) => sleep(clock, milliseconds),
    /** A guarded call that takes this long, unless its signal aborts. */
    take: (milliseconds, on = circuit) =>
      on.execute(({ signal }) => sleep(clock, milliseconds, signal)),
    /** What the caller gets within this time, and when. */
    async outcome(promise, milliseconds = 5000) {
      const start = clock.now();
      let got: [any, number] | undefined;
      void outcomeOf(promise).then((outcome) => (got = [outcome, clock.now() - start]));
      await pass(milliseconds);
      return got;
    },
  };
}
