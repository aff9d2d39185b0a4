import type { IncomingHttpHeaders } from 'node:http';
import {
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
import { field } from '../circuit/failures/shapes.js';
import type { Control } from '../circuit/phase.js';
import { Dashboard } from './dashboard.js';
import { CONTENT_SECURITY_POLICY, DOCUMENT } from './document.js';
import { type RawResponse, StreamClient } from './stream-client.js';

const CONTROLS: readonly Control[] = ['force-open', 'force-closed', 'reset'];

interface ControlRequest {
  readonly headers: IncomingHttpHeaders;
  readonly params: { readonly name: string; readonly action: string };
  readonly body?: unknown;
  readonly ip?: string;
}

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
  @Post('api/circuits/:name/:action')
  act(@Req() { headers, params, body, ip }: ControlRequest, @Res() response: object): void {
    const control = CONTROLS.find((each) => each === params.action);
    if (control === undefined) {
      throw new NotFoundException(`The actions are ${CONTROLS.join(', ')}.`);
    }
    // A form cannot send this type, and another site's script cannot without CORS.
    if (!/^application\/json\s*(;|$)/i.test(headers['content-type'] ?? '')) {
      throw new UnsupportedMediaTypeException('Send Content-Type: application/json.');
    }
    // For applications whose CORS lets every origin in.
    if (headers['sec-fetch-site'] === 'cross-site') {
      throw new ForbiddenException('Other sites cannot act.');
    }
    const snapshot = this.dashboard.act(
      control,
      params.name,
      field(body, 'key'),
      ip ?? 'an unknown address',
    );
    this.reply(response, 'application/json', JSON.stringify(snapshot));
  }
}
