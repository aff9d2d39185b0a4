import { CircuitHandle } from '../../../lib/calls/circuit-handle.js';
import { Breaker } from '../../../lib/circuit/breaker.js';
import { Environment } from '../../../lib/circuit/environment.js';
import { FleetSession } from '../../../lib/fleet/session.js';
import { readLayer } from '../../../lib/options/layer.js';
import { RedisTransport } from '../../../lib/redis/redis-transport.js';
import { type Network, SimulatedClient } from './network.js';

/** The real circuits, protocol and transport of one process, on a simulated client and clock. */
export class Instance {
  isAlive = true;
  readonly client: SimulatedClient;
  /** Gets the traffic and the actions. */
  readonly pay: CircuitHandle;
  /** Never opens, so every failure that it reports stays in its pool. */
  readonly counted: CircuitHandle;
  readonly lines: string[] = [];
  private readonly session: FleetSession;

  constructor(
    readonly name: string,
    network: Network,
    options: object,
  ) {
    const { runtime, scheduler } = network.timeline.clocksOf(() => this.isAlive);
    const environment = new Environment();
    const note = (line) => this.lines.push(`${network.timeline.now} ${line}`);
    environment.use({
      scheduler: scheduler,
      logger: { log: note, warn: note, error: note },
    });
    this.client = new SimulatedClient(network);
    const names = { prefix: 'sim', instance: name };
    this.session = new FleetSession(
      'Redis',
      environment,
      { pollInterval: 1000, timeout: 500 },
      runtime,
      (listener) => new RedisTransport(this.client as any, names, runtime, listener),
    );
    const share = (circuit, own) => {
      const breaker = new Breaker(circuit, environment, readLayer(own, circuit), {});
      this.session.add(breaker);
      return new CircuitHandle(breaker);
    };
    this.pay = share('pay', options);
    this.counted = share('counted', { maxFails: 1e9 });
  }

  at(key: string | undefined) {
    return key === undefined ? this.pay : this.pay.for(key);
  }

  async close() {
    await this.session.close();
    this.die();
  }

  die() {
    this.isAlive = false;
    this.client.die();
  }
}
