import type { CircuitLimit } from '../state.js';

const CAUSES: Record<CircuitLimit['cause'], string> = {
  latency: 'calls are queueing',
  errors: 'calls are failing',
  recovery: 'returning after an outage',
};

export function describeLimit({ cause, concurrency, rate }: CircuitLimit): string {
  if (concurrency === 0) return `${CAUSES[cause]}, so none may pass`;
  const figures = [concurrency && `${concurrency} at once`, rate && `${rate} a second`];
  return `${CAUSES[cause]}, so at most ${figures.filter(Boolean).join(' and ')} may pass`;
}
