/**
 * How a circuit is doing, in an operator's words, worst first.
 *
 * - `down`: it is open, or half-open and no probe has succeeded. So are all its keys, if it has any.
 * - `degraded`: it is closed, but a fifth of its calls fail, its calls hang, or some of its keys are down.
 * - `limiting`: the adaptive policy or `maxConcurrent` refuses some calls.
 * - `recovering`: a probe has succeeded, or calls are being let back in.
 */
export const CONDITIONS = [
  'down',
  'forced-open',
  'degraded',
  'limiting',
  'recovering',
  'forced-closed',
  'healthy',
] as const;

export type Condition = (typeof CONDITIONS)[number];

/** Lower is worse. */
export const rankOf = (condition: Condition): number => CONDITIONS.indexOf(condition);

export const isForced = (condition: Condition): boolean => condition.startsWith('forced');

export const hasEnded = (incident: { periods: readonly { condition: Condition }[] }): boolean =>
  incident.periods.at(-1)?.condition === 'healthy';
