import { circuitLabel } from '../../errors/text.js';
import type { Config } from '../config.js';
import type { Environment } from '../environment.js';
import type { Phase } from '../phase.js';
import type { CircuitLimit, CircuitState } from '../state.js';
import { formatDuration } from '../time/clock.js';
import { describeLimit } from './describe-limit.js';
import type { AnyEvent, EventOrigin } from './events.js';
import { LogLimiter } from './log-limiter.js';

type Key = string | undefined;
type Detail<Event> = Event extends unknown ? Omit<Event, keyof EventOrigin> : never;

interface Standing {
  readonly phase: Phase;
  readonly failedProbes: number;
}

const VERBS: Record<CircuitState, string> = {
  closed: 'closed',
  open: 'opened',
  'half-open': 'is half-open',
};

const noTransitions = (): Record<CircuitState, number> => ({ closed: 0, open: 0, 'half-open': 0 });

/** The adaptive policy probes twice a second. Of a long outage, the log gets probes 1, 2, 4, 8 and so on. */
function isRoutineProbe({ phase, failedProbes }: Standing): boolean {
  if (phase.forced || phase.state === 'closed') return false;
  return failedProbes > 0 && (phase.state === 'half-open' || Math.log2(failedProbes) % 1 !== 0);
}

/** Turns what happens in one circuit into log lines, events and transition counts. */
export class Reporter {
  /** Lifetime counts, by the state left and the state entered. */
  readonly transitions: Record<CircuitState, Record<CircuitState, number>> = {
    closed: noTransitions(),
    open: noTransitions(),
    'half-open': noTransitions(),
  };
  private readonly keyLines: LogLimiter;
  private readonly errorLines: LogLimiter;
  private readonly advised = new Set<string>();

  constructor(
    private readonly name: string,
    private readonly config: Config,
    private readonly environment: Environment,
  ) {
    this.keyLines = new LogLimiter(environment, `${circuitLabel(name)}, state changes of keys`);
    this.errorLines = new LogLimiter(environment, `${circuitLabel(name)}, errors in callbacks`);
  }

  stateChanged(key: Key, machine: Standing, from: CircuitState, reason: string): void {
    const { phase } = machine;
    const to = phase.state;
    // A logger may call back in, just as a subscriber may.
    this.environment.events.withoutInterruption(() => {
      if (from !== to) {
        this.transitions[from][to]++;
        this.publish(key, { type: 'state-change', from, to, reason });
      }
      if (this.config.settings.picksIntervals && isRoutineProbe(machine)) return;
      const wait = phase.state === 'open' && !phase.forced && phase.until - this.environment.now();
      const next = wait !== false && wait > 0 ? `; next probe in ${formatDuration(wait)}` : '';
      this.log(to === 'open' ? 'warn' : 'log', key, `${VERBS[to]}: ${reason}${next}`);
    });
  }

  limitChanged(key: Key, limit: CircuitLimit | undefined, ending = ''): void {
    const reason = limit ? describeLimit(limit) : ending;
    this.environment.events.withoutInterruption(() => {
      this.publish(key, { type: 'limit-change', ...(limit && { limit }), reason });
      if (limit) this.log('warn', key, `is limiting calls: ${reason}`);
      else this.log('log', key, `stopped limiting calls: ${reason}`);
    });
  }

  stoodStill(key: Key, calls: number, milliseconds: number, cause: string): void {
    const waiting = calls === 1 ? '1 background call' : `${calls} background calls`;
    const time = formatDuration(milliseconds);
    this.log('warn', key, `has ${waiting} waiting, and none has succeeded for ${time}: ${cause}`);
  }

  publish(key: Key, detail: Detail<AnyEvent>): void {
    const { name, environment } = this;
    if (!environment.events.wants(detail.type)) return;
    const origin = { name, ...(key !== undefined && { key }), at: environment.timestamp() };
    environment.events.publish({ ...detail, ...origin });
  }

  adviseOnce(advice: string, topic: string): void {
    if (this.advised.has(topic)) return;
    this.advised.add(topic);
    this.environment.log.write('warn', `${circuitLabel(this.name)}: ${advice}`);
  }

  callbackThrew(option: string, error: unknown): void {
    if (this.errorLines.allows()) {
      this.environment.log.threw(`${circuitLabel(this.name)}: ${option}`, error);
    }
  }

  /** Something in the user's code that shows only at run time. `message` names the fix. */
  mistake(message: string): void {
    if (this.errorLines.allows()) {
      this.environment.log.write('error', `${circuitLabel(this.name)}: ${message}`);
    }
  }

  private log(level: 'log' | 'warn', key: Key, news: string): void {
    if (key !== undefined && !this.keyLines.allows()) return;
    const note = this.config.settings.observeOnly ? ' (observing only)' : '';
    this.environment.log.write(level, `${circuitLabel(this.name, key)} ${news}${note}`);
  }
}
