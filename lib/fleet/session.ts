import type { Breaker } from '../circuit/breaker.js';
import type { Environment } from '../circuit/environment.js';
import { LogLimiter } from '../circuit/events/log-limiter.js';
import { describeError } from '../circuit/failures/describe-error.js';
import type { StoreSession } from '../circuit/store.js';
import { circuitLabel } from '../errors/text.js';
import type { FleetAddress, FleetRecord, Transport, TransportListener } from './protocol.js';
import { type FleetTiming, SharedCircuit, type SharedCircuitHost } from './shared-circuit.js';

const START_GRACE_MS = 500;
const CLOSE_GRACE_MS = 250;

async function atMost(milliseconds: number, work: Promise<unknown>): Promise<void> {
  let timer: NodeJS.Timeout | undefined;
  await Promise.race([work, new Promise((resolve) => (timer = setTimeout(resolve, milliseconds)))]);
  clearTimeout(timer);
}

/** One application's shared circuits, and what the log hears of the store. */
export class FleetSession implements StoreSession, SharedCircuitHost, TransportListener {
  readonly transport: Transport;
  private readonly circuits = new Map<string, SharedCircuit>();
  /** By circuit, because a cluster can lose one node. The log hears of the first and the last. */
  private readonly unreachable = new Set<SharedCircuit>();
  private readonly toldUnreadable = new WeakSet<SharedCircuit>();
  private readonly statusLines: LogLimiter;
  private onStatusChanged: (() => void) | undefined;
  private closed = false;

  constructor(
    private readonly storeName: string,
    private readonly environment: Environment,
    readonly timing: FleetTiming,
    connect: (listener: TransportListener) => Transport,
  ) {
    this.statusLines = new LogLimiter(environment, `Changes in the connection to ${storeName}`);
    this.transport = connect(this);
  }

  add(breaker: Breaker): void {
    breaker.onReconfigured = (): void => {
      this.follow(breaker);
    };
    this.follow(breaker);
  }

  async ready(): Promise<void> {
    this.transport.wake();
    const settled = new Promise<void>((resolve) => {
      this.onStatusChanged = (): void => {
        const circuits = [...this.circuits.values()];
        if (circuits.every(({ status }) => status !== 'connecting')) resolve();
      };
      this.onStatusChanged();
    });
    await atMost(START_GRACE_MS, settled);
    this.onStatusChanged = undefined;
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    const leaving = [...this.circuits.values()].map((circuit) => circuit.leave());
    this.circuits.clear();
    await atMost(CLOSE_GRACE_MS, Promise.all(leaving));
    this.transport.close();
  }

  announced({ name, observing }: FleetAddress, record: FleetRecord, born: number): void {
    const circuit = this.circuits.get(name);
    if (circuit?.address.observing === observing) circuit.announced(record, born);
  }

  connected(): void {
    for (const circuit of this.circuits.values()) circuit.poll();
  }

  disconnected(cause: unknown): void {
    for (const circuit of this.circuits.values()) circuit.setStatus('unreachable', cause);
  }

  statusChanged(circuit: SharedCircuit, cause?: unknown): void {
    const { log } = this.environment;
    this.onStatusChanged?.();
    if (circuit.status === 'unreachable') {
      if (this.unreachable.add(circuit).size > 1 || !this.statusLines.allows()) return;
      const why = typeof cause === 'string' ? cause : describeError(cause);
      log.write(
        'warn',
        `${this.storeName} is unreachable (${why}); circuits run locally until it is back`,
      );
    } else if (
      this.unreachable.delete(circuit) &&
      this.unreachable.size === 0 &&
      this.statusLines.allows()
    ) {
      log.write('log', `${this.storeName} is back; circuits are shared again`);
    }
  }

  foundUnreadable(circuit: SharedCircuit): void {
    if (this.toldUnreadable.has(circuit)) return;
    this.toldUnreadable.add(circuit);
    const label = circuitLabel(circuit.address.name);
    this.environment.log.write(
      'warn',
      `${label}: ignoring an unreadable record in ${this.storeName}`,
    );
  }

  private follow(breaker: Breaker): void {
    const { shared, observeOnly } = breaker.settings;
    const present = this.circuits.get(breaker.name);
    if (this.closed || (shared && present?.address.observing === observeOnly)) return;
    if (present) {
      this.circuits.delete(breaker.name);
      this.unreachable.delete(present);
      void present.leave();
    }
    if (shared) this.circuits.set(breaker.name, new SharedCircuit(breaker, this));
  }
}
