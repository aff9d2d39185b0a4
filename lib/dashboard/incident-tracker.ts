import { type Condition, isForced, rankOf } from './condition.js';
import type { Diagnosis } from './diagnosis.js';
import type { Incident, Period, Status } from './frame.js';

/** Trouble that returns within this time is the same incident. */
const RELAPSE_MS = 30_000;
const SHORT_SPELL_MS = 15_000;
const MOST_PERIODS = 8;

/** A short spell of something milder, as when one probe succeeds, does not end a condition. */
function enter(periods: Period[], condition: Condition, since: number): void {
  const index = periods.findLastIndex(
    (period) => isForced(period.condition) || rankOf(period.condition) <= rankOf(condition),
  );
  const goesOn =
    index >= 0 &&
    periods[index].condition === condition &&
    since - periods[index + 1].since < SHORT_SPELL_MS;
  if (goesOn) periods.length = index + 1;
  else if (periods.push({ condition, since }) > MOST_PERIODS) {
    const ranks = periods.slice(1, -2).map((period) => rankOf(period.condition));
    periods.splice(1 + ranks.indexOf(Math.max(...ranks)), 1);
  }
}

/** Joins the conditions of one circuit or key into incidents. */
export class IncidentTracker {
  /** The latest, which may have ended. */
  incident: Incident | undefined = undefined;

  constructor(
    private readonly name: string,
    private readonly startedAt: number,
  ) {}

  get status(): Status {
    const { incident } = this;
    const period = incident?.periods.at(-1) ?? { condition: 'healthy', since: this.startedAt };
    if (incident === undefined || period.condition === 'healthy') return period;
    return { ...period, firstCause: { at: incident.periods[0].since, text: incident.cause } };
  }

  /** Returns the incident that this begins, if it does. */
  observe({ condition, cause, secondsAgo = 0 }: Diagnosis, now: number): Incident | undefined {
    const { incident, name, status } = this;
    if (condition === status.condition) return undefined;
    // Another condition lasted until now, whatever the calls did meanwhile.
    const since =
      status.condition === 'healthy' ? Math.max(status.since, now - secondsAgo * 1000) : now;
    if (incident && (status.condition !== 'healthy' || this.mayResume(incident, since))) {
      enter(incident.periods, condition, since);
      return undefined;
    }
    const periods = [{ condition, since }];
    return (this.incident = { name, cause: cause(), periods, openings: 0, failedProbes: 0 });
  }

  /** An operator's action is no cause of the trouble that follows it. */
  private mayResume({ periods }: Incident, at: number): boolean {
    return at - this.status.since < RELAPSE_MS && !isForced(periods[0].condition);
  }
}
