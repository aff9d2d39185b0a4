import type { IncomingMessage } from 'node:http';
import {
  BadRequestException,
  ForbiddenException,
  Get,
  Inject,
  NotFoundException,
  Post,
  Req,
  Res,
  ServiceUnavailableException,
  UnsupportedMediaTypeException,
} from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import type { Control } from '../circuit/phase.js';
import { keysInQuery, readKey } from './control-body.js';
import { Dashboard } from './dashboard.js';
import { CONTENT_SECURITY_POLICY, DOCUMENT } from './document.js';
import { isCrossOrigin } from './origin.js';
import { Preflights } from './preflights.js';
import { type RawResponse, StreamClient } from './stream-client.js';

const CONTROLS: readonly Control[] = ['force-open', 'force-closed', 'reset'];

/** Express's request is Node's own, and Fastify's wraps it. */
type ControlRequest = (IncomingMessage | { readonly raw: IncomingMessage }) & {
  readonly params: { readonly name: string; readonly action: string };
  readonly body?: unknown;
  readonly ip?: string;
};

interface FastifyReply {
  readonly raw: RawResponse;
  hijack(): unknown;
}

/** Replies by hand, so that the application's interceptors cannot reshape what the page reads. */
export class DashboardController {
  @Inject(Dashboard) protected readonly dashboard!: Dashboard;
  @Inject(HttpAdapterHost) private readonly adapterHost!: HttpAdapterHost;

  @Get()
  page(@Res() response: object): void {
    this.reply(response, 'text/html', DOCUMENT);
  }

  @Get('api/circuits')
  circuits(@Res() response: object): void {
    this.reply(response, 'application/json', JSON.stringify(this.dashboard.snapshots()));
  }

  @Get('api/events')
  events(@Res() response: RawResponse | FastifyReply): void {
    const client = new StreamClient('hijack' in response ? response.raw : response);
    if (!this.dashboard.stream.add(client)) {
      throw new ServiceUnavailableException('The dashboard takes no more clients.');
    }
    if ('hijack' in response) response.hijack();
  }

  protected reply(response: object, type: string, body: string): void {
    const adapter = this.adapterHost.httpAdapter;
    const headers = {
      'Content-Type': `${type}; charset=utf-8`,
      'Content-Security-Policy': CONTENT_SECURITY_POLICY,
      'Cache-Control': 'no-store',
      'Referrer-Policy': 'no-referrer',
      'X-Content-Type-Options': 'nosniff',
    };
    for (const [name, value] of Object.entries(headers)) adapter.setHeader(response, name, value);
    adapter.reply(response, body, 200);
  }
}

export class ControllingDashboardController extends DashboardController {
  /** Missing where `useFactory` has left `control` off, by when the route had been declared. */
  @Inject(Preflights) private readonly preflights?: Preflights;

  @Post('api/circuits/:name/:action')
  async act(@Req() request: ControlRequest, @Res() response: object): Promise<void> {
    if (!this.preflights) throw new NotFoundException('The dashboard has no control.');
    const { params, body, ip = 'an unknown address' } = request;
    const raw = 'httpVersion' in request ? request : request.raw;
    const { headers } = raw;
    const control = CONTROLS.find((each) => each === params.action);
    if (control === undefined) {
      throw new NotFoundException(`The actions are ${CONTROLS.join(', ')}.`);
    }
    // A form cannot send this type, and another site's script cannot without CORS.
    if (!/^application\/json\s*(;|$)/i.test(headers['content-type'] ?? '')) {
      throw new UnsupportedMediaTypeException('Send Content-Type: application/json.');
    }
    // For applications whose CORS lets every origin in.
    if (isCrossOrigin(headers, this.preflights.areRefusedFor(raw))) {
      throw new ForbiddenException(
        'Pages of other origins cannot act. A proxy must pass on Host, or set X-Forwarded-Host.',
      );
    }
    const key = await readKey(raw, body);
    // Any other value there may be for a guard.
    const isMisplaced = (each: string): boolean => this.dashboard.hasKey(params.name, each);
    if (key === undefined && keysInQuery(raw).some(isMisplaced)) {
      throw new BadRequestException('Send the key in the body, as {"key":"…"}.');
    }
    const snapshot = this.dashboard.act(control, params.name, key, ip);
    this.reply(response, 'application/json', JSON.stringify(snapshot));
  }
}
