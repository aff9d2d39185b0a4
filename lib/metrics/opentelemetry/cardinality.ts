import type { Observable } from '@opentelemetry/api';
import { field } from '../../interop/fields.js';
import { SCOPE } from './names.js';

const DEFAULT_LIMIT = 2000;

/**
 * How many series the SDK keeps of a metric, its overflow series included. The API can neither raise
 * nor read that, so this reads the SDK's own fields, and assumes the default where they are missing.
 */
function limitOf(instrument: Observable): number {
  const storages = field(instrument, '_metricStorages');
  if (!Array.isArray(storages)) return DEFAULT_LIMIT;
  const limits = storages.map((storage) => field(storage, '_aggregationCardinalityLimit'));
  return Math.min(...limits.map((limit) => (typeof limit === 'number' ? limit : DEFAULT_LIMIT)));
}

/** Spreading circuits over meters would avoid it, but makes the Prometheus exporter's text invalid. */
export function overflowWarning(
  instrument: Observable,
  name: string,
  series: number,
): string | undefined {
  const limit = limitOf(instrument);
  if (series < limit) return undefined;
  return (
    `OpenTelemetry is losing circuits: ${name} has ${series} series, and the SDK's cardinality limit is ${limit}. ` +
    `Give your MeterProvider or NodeSDK views: [{ meterName: '${SCOPE}', aggregationCardinalityLimit: ${series * 10} }].`
  );
}
