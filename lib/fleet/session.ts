import type { Breaker } from '../circuit/breaker.js';
import type { Environment } from '../circuit/environment.js';
import type { StoreSession } from '../circuit/store.js';
import { FleetLog } from './fleet-log.js';
import { SAMPLE_EVERY_MS } from './success-interval.js';
import { Poller } from './poller.js';
import type { Announcement, Transport, TransportListener } from './protocol.js';
import { atMost, type Cancel, type Runtime } from './runtime.js';
import { type FleetTiming, SharedCircuit, type SharedCircuitHost } from './shared-circuit.js';

/** For those who set a shorter `timeout`: connecting takes several round trips. */
const LEAST_START_WAIT_MS = 500;

/** One application's shared circuits, from start-up to shutdown. */
export class FleetSession implements StoreSession, SharedCircuitHost, TransportListener {
  readonly transport: Transport;
  hasStarted = false;
  private readonly circuits = new Map<string, SharedCircuit>();
  readonly log: FleetLog;
  private readonly poller: Poller;
  /** The circuits whose first answer start-up still waits for. */
  private starting: { circuits: Set<SharedCircuit>; resolve: () => void } | undefined;
  private cancelSampling: Cancel | undefined;
  private closed = false;

  constructor(
    storeName: string,
    environment: Environment,
    readonly timing: FleetTiming,
    readonly runtime: Runtime,
    connect: (listener: TransportListener) => Transport,
  ) {
    this.log = new FleetLog(storeName, environment);
    this.transport = connect(this);
    this.poller = new Poller(this.circuits, this.transport, runtime, timing);
    this.sampleSuccesses();
  }

  add(breaker: Breaker): void {
    breaker.listen({ reconfigured: this.follow.bind(this, breaker) });
    this.follow(breaker);
  }

  async ready(): Promise<void> {
    const { runtime, timing } = this;
    this.transport.wake();
    const all = [...this.circuits.values()];
    // A start-up that kept the process busy may have made a first answer seem overdue.
    const isDue = ({ status, replica }: SharedCircuit): boolean =>
      status === 'connecting' || (!replica.canDate && this.transport.isReady);
    const circuits = new Set(all.filter(isDue));
    if (circuits.size > 0) {
      const answered = new Promise<void>((resolve) => (this.starting = { circuits, resolve }));
      await atMost(runtime, Math.max(LEAST_START_WAIT_MS, timing.timeout), answered);
      this.starting = undefined;
    }
    this.hasStarted = true;
    // A job's only call comes right after start-up, and would never find a probe slot.
    const settling = all.filter(({ isConnected }) => isConnected).map((each) => each.settled());
    await atMost(runtime, timing.timeout, Promise.all(settling));
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    const circuits = [...this.circuits.values()];
    this.circuits.clear();
    this.poller.stop();
    this.cancelSampling?.();
    const isReconnecting = this.transport.finish();
    const finishing = Promise.all(circuits.map((circuit) => circuit.finish(isReconnecting)));
    await atMost(this.runtime, this.timing.timeout, finishing);
    for (const circuit of circuits) circuit.leave();
    this.log.undelivered(
      circuits.flatMap(({ address: { name }, replica }) =>
        replica.ledger.undelivered().map(({ key, control }) => ({ name, key, control })),
      ),
    );
    this.transport.close();
  }

  announced({ address, record, now }: Announcement): void {
    const circuit = this.circuits.get(address.name);
    if (circuit?.address.observing !== address.observing) return;
    circuit.replica.announced(record, now);
  }

  connected(): void {
    for (const circuit of this.circuits.values()) circuit.poll();
  }

  disconnected(cause: unknown): void {
    for (const circuit of this.circuits.values()) circuit.setStatus('unreachable', cause);
  }

  advise(message: string): void {
    this.log.warnOnce(message);
  }

  statusChanged(circuit: SharedCircuit, cause?: unknown): void {
    const { starting } = this;
    if (starting?.circuits.delete(circuit) && starting.circuits.size === 0) starting.resolve();
    this.log.statusChanged(circuit.address.name, circuit.status === 'unreachable', cause);
  }

  private sampleSuccesses(): void {
    const now = this.runtime.now();
    for (const { replica } of this.circuits.values()) replica.successInterval.sample(now);
    this.cancelSampling = this.runtime.after(SAMPLE_EVERY_MS, this.sampleSuccesses.bind(this));
  }

  private follow(breaker: Breaker): void {
    const { shared, observeOnly } = breaker.settings;
    const present = this.circuits.get(breaker.name);
    if (this.closed || (shared && present?.address.observing === observeOnly)) return;
    if (present) {
      this.circuits.delete(breaker.name);
      this.log.forget(breaker.name);
      present.leave();
    }
    if (shared) this.circuits.set(breaker.name, new SharedCircuit(breaker, this));
  }
}
