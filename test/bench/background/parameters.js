// Times are milliseconds from the job's start; rates are calls a second, for all instances together.

export const JOB = { calls: 2000, attempts: 3, timeout: 2000 };
export const USERS = { rate: 20, headStart: 3000 };
export const OUTAGE = { from: 4000, length: 5000 };
/** Users' calls are judged apart from the outage and from this long after it. */
export const RECOVERY = 3000;

export const SETTINGS = [
  { instances: 1, hasOutage: false },
  { instances: 1, hasOutage: true },
  { instances: 4, hasOutage: false },
  { instances: 4, hasOutage: true },
];
