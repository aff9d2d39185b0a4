import { NotFoundException, type OnModuleDestroy, type OnModuleInit } from '@nestjs/common';
import type { Control } from '../circuit/phase.js';
import { takeSnapshot } from '../circuit/snapshot.js';
import type { CircuitSnapshot } from '../circuit/state.js';
import { circuitLabel, oneLine } from '../errors/text.js';
import type { Catalog } from '../nest/catalog.js';
import { EventStream } from './event-stream.js';
import { Monitor } from './monitor.js';
import { Overview } from './overview.js';

/** The dashboard's work, apart from HTTP. */
export class Dashboard implements OnModuleInit, OnModuleDestroy {
  readonly stream: EventStream;
  private readonly monitor: Monitor;

  constructor(
    private readonly catalog: Catalog,
    control: boolean,
  ) {
    this.monitor = Monitor.of(catalog);
    const overview = new Overview(catalog, this.monitor, control);
    this.stream = new EventStream(overview, this.monitor);
    catalog.stateChanges$.subscribe((change) => {
      overview.remember(change);
      this.stream.hurry();
    });
  }

  snapshots(): CircuitSnapshot[] {
    return this.catalog.all().map((circuit) => circuit.snapshot());
  }

  hasKey(name: string, key: string): boolean {
    return this.catalog.has(name) && this.catalog.breaker(name).keys?.peek(key) !== undefined;
  }

  act(control: Control, name: string, key: string | undefined, client: string): CircuitSnapshot {
    const { catalog } = this;
    if (!catalog.has(name)) throw new NotFoundException('There is no such circuit.');
    const breaker = catalog.breaker(name);
    const partition = key === undefined ? breaker.root : breaker.keys?.peek(key);
    if (partition === undefined) throw new NotFoundException('The circuit has no such key.');
    const line = `${circuitLabel(name, key)}: ${control} from the dashboard, by ${oneLine(client)}`;
    catalog.environment.log.write('warn', line);
    breaker.command(partition, control);
    this.stream.hurry();
    return takeSnapshot(breaker, partition);
  }

  onModuleInit(): void {
    this.monitor.start();
  }

  /** The first shutdown hook: the server waits for open streams before the later ones run. */
  onModuleDestroy(): void {
    this.monitor.stop();
    this.stream.close();
  }
}
