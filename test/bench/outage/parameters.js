// Times are milliseconds from the start; rates are calls a second.

// These two dependencies are models.
export const OUTAGE = {
  latency: 10,
  hangsAt: 4000,
  goesDownAt: 10_000,
  returnsAt: 16_000,
  coldCapacity: 100,
  warmCapacity: 600,
  warmUp: 6000,
  /** Load above this multiple of capacity, over `overloadSpan`, brings it down again. */
  overloadFactor: 1.5,
  overloadSpan: 500,
  collapse: 2000,
  duration: 36_000,
};

export const OVERLOAD = {
  latency: 50,
  fullCapacity: 800,
  cutCapacity: 200,
  cutAt: 5000,
  restoredAt: 20_000,
  duration: 32_000,
};

export const TRAFFIC = { clients: 8, ratePerClient: 50 };
export const LOAD = TRAFFIC.clients * TRAFFIC.ratePerClient;

/** The real servers are offered their trial's `load`, and its `surge` between these times. */
export const SURGE = { troubleAt: 3000, returnsAt: 15_000, duration: 22_000 };
export const LIMIT_REQ = { rate: 100, burst: 20, latency: 20, load: 50, surge: 300 };
export const LIMIT_CONN = { connections: 20, latency: 200, load: 50, surge: 300 };
export const POSTGRES = { connections: 10, latency: 50, load: 160, surge: 480 };

/** What every breaker is given, as nearly as its options allow. */
export const SETTINGS = {
  timeout: 500,
  failurePercent: 50,
  window: 2000,
  minimumCalls: 10,
  openInterval: 2000,
  rampUp: 8000,
};
