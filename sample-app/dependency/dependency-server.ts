import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { WorkQueue } from './work-queue.js';

const MODES = ['healthy', 'flaky', 'failing', 'hanging', 'overloaded'] as const;
/** Rare enough for the retry budget to pay for every one. */
const FLAKY_ONE_IN = 20;
const RATES_LOOKUP_MS = 50;
/** 40 look-ups a second, against the 100 of the generated traffic. */
const OVERLOADED_WORKERS = 2;

function reply(response: ServerResponse, status: number, body: object): void {
  response
    .writeHead(status, { 'Content-Type': 'application/json' })
    .end(`${JSON.stringify(body)}\n`);
}

/** Stands in for a payment provider. `POST /mode/<mode>` switches how it behaves. */
export class DependencyServer {
  /** The requests for work that have reached it. */
  received = 0;
  private mode: (typeof MODES)[number] = 'healthy';
  /** Only rates queue, so that an overload leaves payments and their circuit alone. */
  private readonly lookups = new WorkQueue(RATES_LOOKUP_MS);
  private readonly server = createServer(this.handle.bind(this));

  /** `failsAnyway` picks the requests that fail although the server is healthy. */
  constructor(private readonly failsAnyway: () => boolean = () => false) {}

  get url(): string {
    return `http://127.0.0.1:${(this.server.address() as AddressInfo).port}`;
  }

  async start(): Promise<this> {
    await once(this.server.listen(0, '127.0.0.1'), 'listening');
    return this;
  }

  stop(): void {
    this.server.close();
    this.server.closeAllConnections();
  }

  private handle({ url = '', method }: IncomingMessage, response: ServerResponse): void {
    if (method === 'POST' && url.startsWith('/mode/')) {
      const mode = MODES.find((each) => url === `/mode/${each}`);
      this.mode = mode ?? this.mode;
      this.lookups.setWorkers(this.mode === 'overloaded' ? OVERLOADED_WORKERS : Infinity);
      reply(response, mode ? 200 : 404, mode ? { mode } : { modes: MODES });
      return;
    }
    this.received++;
    if (this.mode === 'hanging') return;
    if (this.fails()) reply(response, 500, { error: 'broken' });
    else if (url === '/rates') this.lookUpRates(response);
    else if (url === '/tokens') reply(response, 201, { token: `t-${this.received}` });
    else reply(response, 201, { receipt: `r-${this.received}` });
  }

  private fails(): boolean {
    if (this.mode === 'flaky') return this.received % FLAKY_ONE_IN === 0;
    return this.mode === 'failing' || this.failsAnyway();
  }

  private lookUpRates(response: ServerResponse): void {
    if (this.lookups.isFull) {
      reply(response, 503, { error: 'overloaded' });
      return;
    }
    this.lookups.add(() => {
      reply(response, 200, { EUR: 0.92, GBP: 0.79 });
    });
  }
}
