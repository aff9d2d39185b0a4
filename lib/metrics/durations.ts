import type { Subscription } from 'rxjs';
import { invalid, type Place, readFields } from '../options/fields.js';
import { readBoolean } from '../options/values.js';
import type { Catalog } from '../nest/catalog.js';

export const DURATION_HELP = 'How long admitted calls took.';

const DEFAULT_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

/** `true`, or the buckets' upper bounds in seconds. It costs each call two clock reads and an event. */
export type DurationHistogramOption = boolean | { buckets?: readonly number[] } | undefined;

function readBuckets(value: unknown, place: Place): number[] {
  const buckets = Array.isArray(value) ? (value as number[]) : [];
  const rise = buckets.every(
    (bound, index) => Number.isFinite(bound) && bound > (buckets[index - 1] ?? 0),
  );
  if (buckets.length > 0 && rise) return [...buckets];
  throw invalid(place, value, 'Give rising bounds in seconds, such as [0.1, 1, 10].');
}

/** The buckets, or `false` for no histogram. */
export function readHistogram(value: unknown, place: Place): number[] | false {
  if (typeof value !== 'object') return readBoolean(value, place) && DEFAULT_BUCKETS;
  return (
    readFields<{ buckets: number[] }>(value, place, { buckets: readBuckets }).buckets ??
    DEFAULT_BUCKETS
  );
}

export function recordDurations(
  catalog: Catalog,
  record: (seconds: number, labels: { name: string; outcome: string }) => void,
): Subscription {
  return catalog.environment.events.stream(['call']).subscribe((call) => {
    if (!call.nested) record(call.durationMs / 1000, { name: call.name, outcome: call.outcome });
  });
}
