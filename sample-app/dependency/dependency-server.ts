import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';

const MODES = ['healthy', 'failing', 'hanging'] as const;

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
      reply(response, mode ? 200 : 404, mode ? { mode } : { modes: MODES });
      return;
    }
    this.received++;
    if (this.mode === 'hanging') return;
    if (this.mode === 'failing' || this.failsAnyway()) reply(response, 500, { error: 'broken' });
    else if (url === '/rates') reply(response, 200, { EUR: 0.92, GBP: 0.79 });
    else if (url === '/tokens') reply(response, 201, { token: `t-${this.received}` });
    else reply(response, 201, { receipt: `r-${this.received}` });
  }
}
