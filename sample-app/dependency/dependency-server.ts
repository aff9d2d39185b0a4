import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { streamAnswer } from './streamed-answer.js';
import { WorkQueue } from './work-queue.js';

const MODES = ['healthy', 'flaky', 'failing', 'hanging', 'overloaded', 'slow', 'stalling'] as const;
/** Rare enough for the retry budget to pay for every one. */
const FLAKY_ONE_IN = 20;
const RATES_LOOKUP_MS = 50;
/** 40 look-ups a second, against the 100 of the generated traffic. */
const OVERLOADED_WORKERS = 2;
/** 20 products a second, whatever the mode. */
const PRODUCT_LOOKUP_MS = 100;
const PRODUCT_WORKERS = 2;
/** Within the shop's timeout, but three in a row outlast its deadline. */
const SLOW_COURIER_MS = 600;

function reply(response: ServerResponse, status: number, body: object): void {
  response
    .writeHead(status, { 'Content-Type': 'application/json' })
    .end(`${JSON.stringify(body)}\n`);
}

function replyInTurn(queue: WorkQueue, response: ServerResponse, body: object): void {
  if (queue.isFull) {
    reply(response, 503, { error: 'overloaded' });
    return;
  }
  queue.add(() => {
    reply(response, 200, body);
  });
}

/** Stands in for every service that the shop calls. `POST /mode/<mode>` switches how it behaves. */
export class DependencyServer {
  /** The requests for work that have reached it. */
  received = 0;
  private mode: (typeof MODES)[number] = 'healthy';
  /** An overload reaches only this queue, and leaves the other circuits alone. */
  private readonly rates = new WorkQueue(RATES_LOOKUP_MS);
  private readonly products = new WorkQueue(PRODUCT_LOOKUP_MS, PRODUCT_WORKERS);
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
      this.rates.setWorkers(this.mode === 'overloaded' ? OVERLOADED_WORKERS : Infinity);
      reply(response, mode ? 200 : 404, mode ? { mode } : { modes: MODES });
      return;
    }
    this.received++;
    if (this.mode === 'hanging') return;
    if (this.fails()) reply(response, 500, { error: 'broken' });
    else this.serve(url, response);
  }

  private fails(): boolean {
    if (this.mode === 'flaky') return this.received % FLAKY_ONE_IN === 0;
    return this.mode === 'failing' || this.failsAnyway();
  }

  private serve(url: string, response: ServerResponse): void {
    const [, resource, id] = url.split('/');
    if (resource === 'rates') replyInTurn(this.rates, response, { EUR: 0.92, GBP: 0.79 });
    else if (resource === 'products') replyInTurn(this.products, response, { id: Number(id) });
    else if (resource === 'couriers') this.offerDay(id, response);
    else if (resource === 'answer') streamAnswer(response, this.mode === 'stalling');
    else if (resource === 'tokens') reply(response, 201, { token: `t-${this.received}` });
    else reply(response, 201, { receipt: `r-${this.received}` });
  }

  private offerDay(courier: string, response: ServerResponse): void {
    const offer = { day: courier === 'express' ? 'Friday' : null };
    setTimeout(reply, this.mode === 'slow' ? SLOW_COURIER_MS : 0, response, 200, offer);
  }
}
