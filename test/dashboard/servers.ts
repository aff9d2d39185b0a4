import { request as requestHttp1 } from 'node:http';
import { connect } from 'node:http2';
import { ExpressAdapter } from '@nestjs/platform-express';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { onTestFinished, vi } from 'vitest';
import { application } from '../support/nest.js';

const ADAPTERS = {
  express: () => new ExpressAdapter(),
  fastify: () => new FastifyAdapter(),
  'fastify with HTTP/2': () => new FastifyAdapter({ http2: true }),
};

export const SERVERS = Object.keys(ADAPTERS);

export async function serveDashboard(server: string, settings: any = {}) {
  const { dashboard, circuits = [{ name: 'pay' }], options, prepare } = settings;
  const imports = [
    CircuitBreakerDashboardModule.register({ public: true, control: true, ...dashboard }),
  ];
  const context = await application({ imports }, { circuits });
  const app = context.module.createNestApplication(ADAPTERS[server](), {
    logger: false,
    ...options,
  });
  await prepare?.(app);
  await app.listen(0, '127.0.0.1');
  onTestFinished(() => app.close());
  const url = await app.getUrl();
  const isHttp2 = server.endsWith('HTTP/2');

  /** Starts a request on a connection of its own, which the client keeps open. */
  function open(method, path, { host, ...headers }: any = {}) {
    const session = isHttp2 ? connect(url).on('error', vi.fn()) : undefined;
    const request: any = session
      ? session.request({
          ':method': method,
          ':path': path,
          ...(host && { ':authority': host }),
          ...headers,
        })
      : requestHttp1(url + path, {
          method,
          agent: false,
          headers: { connection: 'keep-alive', ...(host && { host }), ...headers },
        });
    const response = new Promise<any>((resolve) => {
      request.on('error', vi.fn()).on('response', (answer) => {
        resolve(
          session
            ? { status: answer[':status'], body: request }
            : { status: answer.statusCode, body: answer.on('error', vi.fn()) },
        );
      });
    });
    const disconnect = () => void (session ?? request).destroy();
    onTestFinished(disconnect);
    return { request, response, session, disconnect };
  }

  /** An array of chunks is sent with no Content-Length. */
  async function send(method, path, headers = {}, payload: string | string[] = '') {
    const length = Array.isArray(payload) ? {} : { 'content-length': Buffer.byteLength(payload) };
    const { request, response } = open(method, path, { ...length, ...headers });
    for (const chunk of [payload].flat().filter(Boolean)) request.write(chunk);
    request.end();
    const { status, body } = await response;
    return { status, text: Buffer.concat(await body.toArray()).toString() };
  }

  return { ...context, app, url, open, send };
}
