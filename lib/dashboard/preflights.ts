import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { EventEmitter } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { OnApplicationShutdown, OnModuleInit } from '@nestjs/common';
import type { HttpAdapterHost } from '@nestjs/core';

const HTTP1_REQUESTS = 'http.server.request.start';

/** Under any prefix. A parameter in the path stands for any segment. */
function controlUrls(path: string): RegExp {
  const segments = `${path}/api/circuits/:name/:action`
    .split('/')
    .filter((segment) => segment !== '')
    .map((segment) => (segment.startsWith(':') ? '[^/?]+' : segment.replace(/\W/g, '\\$&')));
  return new RegExp(`^[^?]*/${segments.join('/')}(\\?|$)`);
}

/**
 * Fails the CORS preflights of the control routes, so that no other origin's page can send them JSON
 * or a proxy's headers. CORS middleware answers before any of ours runs, so this listens to the server.
 */
export class Preflights implements OnModuleInit, OnApplicationShutdown {
  private readonly urls: RegExp;
  private readonly covered = new WeakSet<IncomingMessage>();

  constructor(
    private readonly adapterHost: HttpAdapterHost,
    path: string,
  ) {
    this.urls = controlUrls(path);
  }

  /** False for a request that reached the route by another spelling of its URL, or by no server. */
  areRefusedFor(request: IncomingMessage): boolean {
    return this.covered.has(request);
  }

  /** HTTP/2 has no channel. HTTP/1.1 needs it for further servers, as Fastify starts for localhost. */
  onModuleInit(): void {
    const adapter = this.adapterHost.httpAdapter as HttpAdapterHost['httpAdapter'] | undefined;
    const server = adapter?.getHttpServer() as EventEmitter | undefined;
    server?.prependListener('request', (request: IncomingMessage, response: ServerResponse) => {
      if (request.httpVersionMajor === 2) this.screen(request, response);
    });
    subscribe(HTTP1_REQUESTS, this.onMessage);
  }

  onApplicationShutdown(): void {
    unsubscribe(HTTP1_REQUESTS, this.onMessage);
  }

  private readonly onMessage = (message: unknown): void => {
    const { request, response } = message as { request: IncomingMessage; response: ServerResponse };
    this.screen(request, response);
  };

  private screen(request: IncomingMessage, response: ServerResponse): void {
    const { method, url = '' } = request;
    if ((method !== 'POST' && method !== 'OPTIONS') || !this.urls.test(url)) return;
    if (method === 'POST') {
      this.covered.add(request);
      return;
    }
    // Whether its own site's other pages may act is for the application's CORS to say.
    if (request.headers['sec-fetch-site'] === 'same-site') return;
    // Whoever answers, and with whatever headers, a browser takes this status as a no.
    const writeHead = response.writeHead.bind(response) as (...args: unknown[]) => ServerResponse;
    response.writeHead = (_status: number, ...rest: unknown[]) => writeHead(403, ...rest);
  }
}
