// A schedule is the times at which one client calls, whatever becomes of its earlier calls.
import { chance } from '../scenarios/chance.js';
import { TRAFFIC } from './parameters.js';

/** The clients take turns, at a fixed rate. */
export function evenSchedule({ duration }, client) {
  const gap = 1000 / TRAFFIC.ratePerClient;
  const phase = client / TRAFFIC.clients;
  return Array.from({ length: duration / gap }, (_, index) => (index + phase) * gap);
}

/** Poisson arrivals, at a higher rate during the trouble. */
export function surgeSchedule(
  { parameters: { load, surge }, troubleAt, returnsAt, duration },
  seed,
) {
  const { exponential } = chance('surge', seed);
  const times = [];
  for (const [from, to, rate] of [
    [0, troubleAt, load],
    [troubleAt, returnsAt, surge],
    [returnsAt, duration, load],
  ]) {
    const gap = () => (1000 * exponential()) / rate;
    for (let at = from + gap(); at < to; at += gap()) times.push(at);
  }
  return times;
}
