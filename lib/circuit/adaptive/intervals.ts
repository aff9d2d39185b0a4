/** Between probes, the time of this many calls, so that about a twentieth of them are spent. */
const CALLS_PER_PROBE = 20;
/** However busy or quiet the circuit. Each second of waiting is a second of service lost. */
const SHORTEST_MS = 500;
const LONGEST_MS = 2000;
/** The first probe comes this soon, since most outages are blips. */
const FIRST_MS = 200;
const GROWTH = 1.4;
/** After this many probes the outage is a long one, and the intervals grow on. */
const LONG_OUTAGE_PROBES = 200;
const LONG_OUTAGE_MS = 5000;
/** Instances must not probe in step. */
const JITTER = 0.2;
/** Probes that hang are never freed without a timeout, so they come ever more rarely. */
const LEASE_GROWTH = 1.1;

function usualInterval(demand: number): number {
  return Math.max(SHORTEST_MS, Math.min(LONGEST_MS, (CALLS_PER_PROBE * 1000) / demand));
}

export function ownInterval(failedProbes: number, demand: number): number {
  const usual = usualInterval(demand);
  const longest = usual * Math.max(1, failedProbes / LONG_OUTAGE_PROBES);
  const grown = Math.max(FIRST_MS, usual / 5) * GROWTH ** failedProbes;
  const jitter = 1 + JITTER * (2 * Math.random() - 1);
  return Math.round(Math.min(grown, longest, LONG_OUTAGE_MS) * jitter);
}

/** How long a probe may hang before the next is sent beside it. */
export function ownLease(expired: number, demand: number, latency: number): number {
  return Math.ceil(Math.max(2 * latency, usualInterval(demand)) * LEASE_GROWTH ** expired);
}
