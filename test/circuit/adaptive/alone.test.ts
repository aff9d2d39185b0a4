import { expect, it } from 'vitest';
import { AdaptivePolicy } from '../../../lib/circuit/adaptive/adaptive-policy.js';

/** Runs a call a millisecond for twenty seconds, against workers that each take 20 ms. */
function simulate(workers: number) {
  const clock = { latest: 0, stalled: 0, isTicking: false, now: () => clock.latest };
  const policy = new AdaptivePolicy({ settings: { timeLimit: 1000 } } as any, clock);
  const inFlight: { sample; endsAt: number }[] = [];
  const seen = { refused: 0, lastTook: 0 };
  let freeAt = 0;
  for (; clock.latest < 20_000; clock.latest++) {
    while (inFlight.length > 0 && inFlight[0].endsAt <= clock.latest) {
      const { sample } = inFlight.shift()!;
      sample.stop('ended');
      policy.record(false, sample);
      seen.lastTook = sample.took;
    }
    if (policy.checkForHang() !== undefined) expect.unreachable('the dependency never hangs');
    policy.arrived();
    if (policy.admits()) {
      freeAt = Math.max(freeAt, clock.latest) + 20 / workers;
      inFlight.push({ sample: policy.start(false), endsAt: Math.max(freeAt, clock.latest + 20) });
    } else seen.refused++;
  }
  return { ...seen, figures: policy.figures };
}

it('is driven by arrivals, outcomes and a clock, with no circuit and no timer', () => {
  expect(simulate(40)).toEqual({ refused: 0, lastTook: 20, figures: undefined });
  const { refused, lastTook, figures } = simulate(10);
  expect([figures?.cause, Math.round(refused / 2000)]).toEqual(['latency', 5]);
  expect(lastTook).toBeLessThan(1000);
});
