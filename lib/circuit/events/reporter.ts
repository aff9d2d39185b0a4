import { circuitLabel } from '../../errors/text.js';
import type { Config } from '../config.js';
import type { Environment } from '../environment.js';
import type { Phase } from '../phase.js';
import type { CircuitLimit, CircuitState } from '../state.js';
import { formatDuration } from '../time/clock.js';
import { describeLimit } from './describe-limit.js';
import type { CallEventDetail, CircuitRetry } from './events.js';
import { LogLimiter } from './log-limiter.js';

type Key = string | undefined;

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
    const { events } = this.environment;
    const to = machine.phase.state;
    if (from !== to) this.transitions[from][to]++;
    // A logger may call back in, just as a subscriber may.
    events.withoutInterruption(() => {
      if (from !== to && events.wants('state-change')) {
        events.publish({ type: 'state-change', ...this.originOf(key), from, to, reason });
      }
      const isRoutine = this.config.settings.picksIntervals && isRoutineProbe(machine);
      if (!isRoutine && this.mayLog(key)) this.logState(key, machine.phase, reason);
    });
  }

  limitChanged(key: Key, limit: CircuitLimit | undefined, ending = ''): void {
    const { events } = this.environment;
    const reason = limit ? describeLimit(limit) : ending;
    events.withoutInterruption(() => {
      if (events.wants('limit-change')) {
        events.publish({
          type: 'limit-change',
          ...this.originOf(key),
          ...(limit && { limit }),
          reason,
        });
      }
      if (!this.mayLog(key)) return;
      if (limit) this.log('warn', key, `is limiting calls: ${reason}`);
      else this.log('log', key, `stopped limiting calls: ${reason}`);
    });
  }

  retried(key: Key, retry: Omit<CircuitRetry, 'name' | 'key' | 'at'>): void {
    const { events } = this.environment;
    if (events.wants('retry')) {
      events.publish({ type: 'retry', ...this.originOf(key), ...retry });
    }
  }

  adviseOnce(advice: string, topic: string): void {
    if (this.advised.has(topic)) return;
    this.advised.add(topic);
    this.environment.log.write('warn', `${circuitLabel(this.name)}: ${advice}`);
  }

  /** Ask `events.wants()` first, so that no detail is built in vain. */
  publish(key: Key, detail: CallEventDetail): void {
    this.environment.events.publish({ ...detail, ...this.originOf(key) });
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

  private originOf(key: Key): { name: string; key?: string; at: number } {
    const at = this.environment.timestamp();
    return key === undefined ? { name: this.name, at } : { name: this.name, key, at };
  }

  private mayLog(key: Key): boolean {
    return key === undefined || this.keyLines.allows();
  }

  private logState(key: Key, phase: Phase, reason: string): void {
    let line = `${VERBS[phase.state]}: ${reason}`;
    if (phase.state === 'open' && !phase.forced) {
      line += `; next probe in ${formatDuration(phase.until - this.environment.now())}`;
    }
    this.log(phase.state === 'open' ? 'warn' : 'log', key, line);
  }

  private log(level: 'log' | 'warn', key: Key, news: string): void {
    const note = this.config.settings.observeOnly ? ' (observing only)' : '';
    this.environment.log.write(level, `${circuitLabel(this.name, key)} ${news}${note}`);
  }
}
