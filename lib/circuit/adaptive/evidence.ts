/** Signs that are no longer chance. */
export const ENOUGH = 3;

/** Calls in a row with no success that may mean an outage. */
export const RUN = 2 * ENOUGH;

/** A change by this factor is no noise. */
export const CHANGE = 1.2;

/** A smaller share of failures would not repay a cut. */
export const MARGIN = 0.12;

/** The calls that a running average remembers. */
export const MEMORY = 16;

/** An overloaded dependency fails many calls in a row too, but not for this long. */
export const SPELL_MS = 150;

/** Trouble that ends sooner than this is a blip. */
export const BLIP_MS = 1000;

/** How long a dependency may take to show that its load has been cut. */
export const LAG_MS = 2000;

/** Of the patience: an answer that takes this long is a slow one. */
export const SLOW_SHARE = 1 / 3;

/** Of the patience: a call that takes this long is as good as lost. */
export const LATE_SHARE = 0.9;

export function average(mean: number, value: number, memory = MEMORY): number {
  return mean + (value - mean) / memory;
}
