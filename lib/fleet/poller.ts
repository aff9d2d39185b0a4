import type { Transport } from './protocol.js';
import { type Cancel, type Runtime, whenOverdue } from './runtime.js';
import type { FleetTiming, SharedCircuit } from './shared-circuit.js';

/** Every so many rounds one circuit polls in full anyway, which keeps its reading of the clock fresh. */
const ROUNDS_PER_FULL_POLL = 12;

/** Glances at all circuits together now and then, and has only those that changed poll. */
export class Poller {
  private readonly glancing = new Set<SharedCircuit>();
  private readonly watchdogs = new Set<Cancel>();
  private cancel: Cancel | undefined;
  private rounds = 0;

  constructor(
    private readonly circuits: ReadonlyMap<string, SharedCircuit>,
    private readonly transport: Transport,
    private readonly runtime: Runtime,
    private readonly timing: FleetTiming,
  ) {
    this.schedule();
  }

  stop(): void {
    for (const cancel of [this.cancel, ...this.watchdogs]) cancel?.();
  }

  private schedule(): void {
    // Spread out, so that instances started together do not poll together.
    const wait = this.timing.pollInterval * (0.8 + 0.2 * this.runtime.random());
    this.cancel = this.runtime.after(wait, () => {
      this.schedule();
      this.round();
    });
  }

  private round(): void {
    // One that is not connected retries by itself.
    const connected = [...this.circuits.values()].filter(({ isConnected }) => isConnected);
    const turn = ++this.rounds / ROUNDS_PER_FULL_POLL;
    const quiet: SharedCircuit[] = [];
    connected.forEach((circuit, index) => {
      const isDue = index === turn % connected.length;
      if (!this.transport.isReady) circuit.setStatus('unreachable', 'not connected');
      else if (isDue || circuit.isBusy || circuit.replica.history.isAhead) circuit.poll();
      else if (!this.glancing.has(circuit)) quiet.push(circuit);
    });
    if (quiet.length > 0) void this.glance(quiet);
  }

  private async glance(circuits: readonly SharedCircuit[]): Promise<void> {
    const { transport, runtime, timing, glancing } = this;
    const cancel = whenOverdue(runtime, timing.timeout, () => {
      for (const circuit of circuits) {
        if (glancing.has(circuit)) {
          circuit.setStatus('unreachable', `no answer in ${timing.timeout} ms`);
        }
      }
    });
    this.watchdogs.add(cancel);
    const changes = transport.glance(
      circuits.map(({ address, replica }) => ({
        address,
        revision: replica.history.cursor,
        isPrecious: replica.isPrecious,
      })),
    );
    await Promise.all(
      circuits.map(async (circuit, index) => {
        glancing.add(circuit);
        if (await changes[index]) circuit.poll();
        glancing.delete(circuit);
      }),
    );
    cancel();
    this.watchdogs.delete(cancel);
  }
}
