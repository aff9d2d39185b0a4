import type { Environment } from '../circuit/environment.js';
import { LogLimiter } from '../circuit/events/log-limiter.js';
import type { Control } from '../circuit/phase.js';
import { circuitLabel } from '../errors/text.js';
import { describeError } from '../failures/describe-error.js';
import type { FleetAddress } from './protocol.js';

const MOST_NAMED = 10;

interface Undelivered {
  readonly name: string;
  readonly key: string | undefined;
  readonly control: Control;
}

/** What the log hears of the store. */
export class FleetLog {
  /** By circuit, because a cluster can lose one node. The log hears of the first and the last. */
  private readonly unreachable = new Set<string>();
  private readonly told = new Set<string>();
  private readonly statusLines: LogLimiter;
  private readonly lossLines: LogLimiter;
  private readonly differenceLines: LogLimiter;

  constructor(
    private readonly store: string,
    private readonly environment: Environment,
  ) {
    this.statusLines = new LogLimiter(environment, `Changes in the connection to ${store}`);
    this.lossLines = new LogLimiter(environment, `Actions that ${store} had lost`);
    this.differenceLines = new LogLimiter(environment, 'Circuits that differ from the fleet');
  }

  statusChanged(name: string, isUnreachable: boolean, cause: unknown): void {
    const { store, unreachable, statusLines } = this;
    if (isUnreachable) {
      if (unreachable.add(name).size > 1 || !statusLines.allows()) return;
      const why = typeof cause === 'string' ? cause : describeError(cause);
      this.warn(`${store} is unreachable (${why}); circuits run locally until it is back`);
    } else if (unreachable.delete(name) && unreachable.size === 0 && statusLines.allows()) {
      this.environment.log.write('log', `${store} is back; circuits are shared again`);
    }
  }

  forget(name: string): void {
    this.unreachable.delete(name);
  }

  unreadable(address: FleetAddress): void {
    this.warnOnce(`${circuitLabel(address.name)}: ignoring an unreadable record in ${this.store}`);
  }

  lost(address: FleetAddress, key: string | undefined, control: Control): void {
    if (!this.lossLines.allows()) return;
    this.warn(
      `${circuitLabel(address.name, key)}: ${this.store} went back and lost a ${control}, as after a failover, a restart or an eviction; restoring it`,
    );
  }

  differs(address: FleetAddress, key: string | undefined, how: string): void {
    if (!this.differenceLines.allows()) return;
    const note = address.observing ? ' (observing only)' : '';
    this.warn(`${circuitLabel(address.name, key)} ${how}${note}`);
  }

  undelivered(all: readonly Undelivered[]): void {
    const actions = all.map(({ name, key, control }) => `${control} of ${circuitLabel(name, key)}`);
    if (actions.length === 0) return;
    const more = actions.length > MOST_NAMED ? ` and ${actions.length - MOST_NAMED} more` : '';
    this.warn(
      `Closing with actions unsent to ${this.store}, or sent with no answer, so other instances may never follow: ${actions.slice(0, MOST_NAMED).join(', ')}${more}`,
    );
  }

  warnOnce(message: string): void {
    if (this.told.has(message)) return;
    this.told.add(message);
    this.warn(message);
  }

  private warn(message: string): void {
    this.environment.log.write('warn', message);
  }
}
