/** What the breakers that need settings are given: their own defaults where those agree. */
export const SETTINGS = {
  failurePercent: 50,
  window: 10_000,
  minimumCalls: 10,
  openInterval: 5000,
};

export const FAILURE_RATE = {
  policy: 'failure-rate',
  failureRateThreshold: SETTINGS.failurePercent,
  window: { duration: SETTINGS.window },
  minimumCalls: SETTINGS.minimumCalls,
  openInterval: SETTINGS.openInterval,
};

export const ADAPTIVE = { policy: 'adaptive' };

/** Where there are retries. It includes the first. */
export const ATTEMPTS = 3;
