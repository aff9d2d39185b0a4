import { hasSubscribers } from 'node:diagnostics_channel';
import { request, ServerResponse } from 'node:http';
import { describe, expect, it, vi } from 'vitest';
import { drive } from '../support/circuit.js';
import { httpServer, postJson } from '../support/network.js';
import { hasBrowser, useBrowser } from './browser.js';
import { serveDashboard, SERVERS } from './servers.js';

const OPEN = '/circuits/api/circuits/pay/force-open';
const JSON_TYPE = { 'content-type': 'application/json' };
const PAGE = { 'x-circuit-dashboard': '1' };
const PREFLIGHT = { origin: 'http://other.test', 'access-control-request-method': 'POST' };
const openCors = (app) => app.enableCors({ origin: true, credentials: true });

const direct = (origin, host = 'ops.shop.test') => ({ origin, host });
const proxied = (origin, headers) => ({ origin, host: 'app:3000', ...headers });

const OWN = [
  {},
  { 'x-forwarded-host': 'ops.shop.test' },
  direct('http://ops.shop.test'),
  direct('https://ops.shop.test'),
  direct('http://ops.shop.test', 'OPS.shop.test:80'),
  direct('https://ops.shop.test', 'ops.shop.test:443'),
  direct('http://[::1]:3000', '[::1]:3000'),
  { ...direct('http://ops.shop.test:8080'), 'x-forwarded-port': '8080' },
  { ...direct('http://ops.shop.test:8080'), ...PAGE },
  proxied('https://ops.shop.test', { 'sec-fetch-site': 'same-origin' }),
  proxied('http://ops.shop.test', PAGE),
  proxied('http://ops.shop.test', { 'x-forwarded-host': 'ops.shop.test' }),
  proxied('https://ops.shop.test', { 'x-forwarded-host': 'ops.shop.test:443, edge:8080' }),
  proxied('http://ops.shop.test:81', { 'x-forwarded-host': 'ops.shop.test', ...PAGE }),
  proxied('http://ops.shop.test:81', {
    'x-forwarded-host': 'ops.shop.test',
    'x-forwarded-port': '81, 8080',
  }),
  proxied('https://ops.shop.test', { forwarded: 'for=10.0.0.1;host=ops.shop.test;proto=https' }),
  proxied('http://ops.shop.test:81', { forwarded: 'Host="ops.shop.test:81", host=edge' }),
  { ...direct('https://blog.shop.test'), 'sec-fetch-site': 'same-site' },
];

const FOREIGN = [
  direct('http://other.test'),
  direct('null'),
  direct(''),
  direct('http://ops.shop.test:8080'),
  direct('http://ops.shop.test', 'ops.shop.test:8080'),
  direct('http://blog.shop.test'),
  direct('http://shop.test'),
  direct('http://ops.shop.test.other.test'),
  direct('http://ops.shop.test, http://other.test'),
  { ...direct('null'), ...PAGE },
  { ...direct('http://ops.shop.test'), 'sec-fetch-site': 'cross-site' },
  proxied('http://other.test', {}),
  proxied('http://other.test', { 'x-forwarded-host': 'ops.shop.test' }),
  proxied('http://other.test', { 'x-forwarded-host': 'ops.shop.test', ...PAGE }),
  proxied('http://other.test', { 'x-forwarded-host': 'ops.shop.test, other.test' }),
  proxied('http://ops.shop.test:81', { 'x-forwarded-host': 'ops.shop.test' }),
  proxied('http://other.test', {
    'x-forwarded-host': 'ops.shop.test',
    forwarded: 'host=other.test',
  }),
  proxied('http://other.test', {
    'x-forwarded-host': 'other.test',
    forwarded: 'host=ops.shop.test',
  }),
  proxied('https://other.test', {
    'x-forwarded-host': 'other.test',
    'sec-fetch-site': 'cross-site',
  }),
];

describe.each(SERVERS)('control on %s, with CORS open', (server) => {
  it.each([
    ['scripts and its own origin', OWN, [200, 'open']],
    ['other origins', FOREIGN, [403, 'closed']],
  ])('tells %s', async (_, cases, expected) => {
    const { send, registry } = await serveDashboard(server, { prepare: openCors });
    for (const headers of cases) {
      const { status } = await send('POST', OPEN, { ...JSON_TYPE, ...headers }, '{}');
      expect([status, registry.get('pay').state], JSON.stringify(headers)).toEqual(expected);
      registry.get('pay').reset();
    }
  });

  it('fails the preflights of its own routes, and of no other', async () => {
    const { send } = await serveDashboard(server, {
      dashboard: { path: '/ops.v1/:team/' },
      prepare: (app) => openCors(app.setGlobalPrefix('api')),
    });
    const statusOf = async (path) => (await send('OPTIONS', path, PREFLIGHT)).status;
    expect(await statusOf('/api/ops.v1/a/api/circuits/pay/reset?token=1')).toBe(403);
    const ofOwnSite = { ...PREFLIGHT, 'sec-fetch-site': 'same-site' };
    const sibling = await send('OPTIONS', '/api/ops.v1/a/api/circuits/pay/reset', ofOwnSite);
    expect(sibling.status).toBe(204);
    expect(await statusOf('/api/ops.v1/a/api/circuits')).toBe(204);
    expect(await statusOf('/api/circuits/pay/reset')).toBe(204);
    expect(await statusOf('/api/orders?next=/ops.v1/a/api/circuits/pay/reset')).toBe(204);
  });

  it("believes no proxy's header under a spelling of the URL whose preflight passes", async () => {
    const { send } = await serveDashboard(server, { prepare: openCors });
    const path = OPEN.replace('api', server === 'express' ? 'API' : '%61pi');
    const headers = proxied('http://other.test', { 'x-forwarded-host': 'other.test', ...PAGE });
    expect((await send('OPTIONS', path, PREFLIGHT)).status).toBe(204);
    expect((await send('POST', path, { ...JSON_TYPE, ...headers }, '{}')).status).toBe(403);
    expect((await send('POST', path, JSON_TYPE, '{}')).status).toBe(200);
  });
});

it("a further server of the application's gets the same checks", async () => {
  const { app } = await serveDashboard('express', { prepare: openCors });
  const url = (await httpServer(app.getHttpAdapter().getInstance())) + OPEN;
  expect((await fetch(url, { method: 'OPTIONS', headers: PREFLIGHT })).status).toBe(403);
  const headers = { origin: 'http://ops.shop.test', 'x-forwarded-host': 'ops.shop.test' };
  expect((await postJson(url, {}, headers)).status).toBe(200);
});

it.each([true, false])('requests are watched only while control is served: %s', async (control) => {
  const { app } = await serveDashboard('express', { dashboard: { control } });
  expect(hasSubscribers('http.server.request.start')).toBe(control);
  await app.close();
  expect(hasSubscribers('http.server.request.start')).toBe(false);
});

describe.runIf(hasBrowser)('a browser over plain HTTP', () => {
  const openTab = useBrowser(
    '--no-proxy-server',
    // Loopback names are secure contexts, and would be sent Sec-Fetch-Site.
    '--host-resolver-rules=MAP *.test 127.0.0.1, MAP * ~NOTFOUND',
  );

  const named = (url, name) => url.replace('127.0.0.1', name);
  const portless = (host) => host.replace(/:\d+$/, '');

  /** What each proxy sets, given the Host that it was sent. It passes on the other headers. */
  const PROXIES = {
    'no proxy': undefined,
    'a proxy that keeps Host': (host) => ({ host }),
    'a proxy that drops the port': (host) => ({ host: portless(host) }),
    'a proxy that says nothing': () => ({}),
    'X-Forwarded-Host': (host) => ({ 'x-forwarded-host': host }),
    'X-Forwarded-Host without the port': (host) => ({ 'x-forwarded-host': portless(host) }),
    Forwarded: (host) => ({ forwarded: `host="${host}"` }),
  };

  async function start(server, proxy, { answersPreflights = false, ...settings } = {}) {
    const context = await serveDashboard(server, { prepare: openCors, ...settings });
    const sites = new Set();
    context.app
      .getHttpServer()
      .on('request', ({ headers }) => sites.add(headers['sec-fetch-site']));
    const front =
      proxy &&
      (await httpServer((incoming, outgoing) => {
        const { method, url, headers } = incoming;
        // The dashboard fails its preflights on every server of this process. A real proxy is not one.
        outgoing.writeHead = ServerResponse.prototype.writeHead;
        if (answersPreflights && method === 'OPTIONS') {
          const cors = { 'Access-Control-Allow-Origin': '*', 'Access-Control-Allow-Headers': '*' };
          return void outgoing.writeHead(204, cors).end();
        }
        const options = { method, headers: { ...headers, host: 'app', ...proxy(headers.host) } };
        const onward = request(context.url + url!, options, (answer) => {
          answer.pipe(outgoing.writeHead(answer.statusCode!, answer.headers));
        });
        incoming.pipe(onward.on('error', vi.fn()));
      }));
    const page = await openTab();
    return { ...context, page, sites, base: named(front ?? context.url, 'ops.shop.test') };
  }

  /** Asks from other origins, with each header that could pass for a proxy's or the page's. */
  async function askFromElsewhere({ page, base }) {
    const elsewhere = await httpServer((incoming, response) => {
      if (incoming.url === '/null') {
        response.setHeader('Content-Security-Policy', 'sandbox allow-scripts');
      }
      response.setHeader('Content-Type', 'text/html').end('<p>Another page');
    });
    const pages = ['other.test', 'blog.shop.test', 'ops.shop.test'].map((name) =>
      named(elsewhere, name),
    );
    const statuses = new Set();
    for (const url of [...pages, `${pages[0]}/null`]) {
      await page.goto(url);
      const { host, port } = new URL(url);
      const [legacy, standard] = [{ 'x-forwarded-host': host }, { forwarded: `host="${host}"` }];
      const all = { ...legacy, ...standard, ...PAGE, 'x-forwarded-port': port };
      const ask = (path, init) =>
        page.evaluate(
          ([url, init]) =>
            fetch(url, init).then(
              ({ status }) => status,
              () => 'blocked',
            ),
          [base + path, init],
        );
      expect(await ask('/circuits/api/circuits', {}), 'CORS is open').toBe(200);
      for (const headers of [{}, legacy, standard, PAGE, all]) {
        const init = { method: 'POST', headers: { ...JSON_TYPE, ...headers }, body: '{}' };
        statuses.add(await ask(OPEN, init));
      }
    }
    return [...statuses];
  }

  async function press({ page }, name) {
    await page.getByRole('button', { name, exact: true }).click();
    const [response] = await Promise.all([
      page.waitForResponse((each) => each.request().method() === 'POST'),
      page.locator('#proceed').click(),
    ]);
    return response.status();
  }

  it.each([
    ...Object.keys(PROXIES).map((proxy) => ['express', proxy]),
    ['fastify', 'no proxy'],
    ['fastify', 'X-Forwarded-Host'],
  ])("acts for the page's buttons alone, on %s with %s", async (server, proxy) => {
    const context = await start(server, PROXIES[proxy]);
    const { page, base, registry, sites } = context;
    expect(await askFromElsewhere(context)).toEqual(['blocked']);
    expect(registry.get('pay').state).toBe('closed');
    await page.goto(`${base}/circuits`);
    expect(await press(context, 'Force open pay')).toBe(200);
    expect(registry.get('pay').state).toBe('open');
    expect([...sites]).toEqual([undefined]);
  });

  it('refuses other pages behind a proxy that answers preflights and sets X-Forwarded-Host', async () => {
    const context = await start('express', PROXIES['X-Forwarded-Host'], {
      answersPreflights: true,
    });
    expect(await askFromElsewhere(context)).toEqual([403]);
    expect(context.registry.get('pay').state).toBe('closed');
  });

  it("acts on a key or the circuit with no body parser, and a guard's key in the query", async () => {
    const guard = (context) => context.switchToHttp().getRequest().query.key === 'secret';
    const context = await start('express', undefined, {
      options: { bodyParser: false },
      circuits: [{ name: 'pay', maxFails: 1 }],
      dashboard: { guards: [{ canActivate: guard }] },
    } as any);
    const pay = context.registry.get('pay');
    for (const key of ['eu', 'us']) await drive(pay.for(key)).fail();
    await context.page.goto(`${context.base}/circuits?key=secret`);
    expect(await press(context, 'Reset eu')).toBe(200);
    expect([pay.for('eu').state, pay.for('us').state]).toEqual(['closed', 'open']);
    expect(await press(context, 'Force open pay')).toBe(200);
    expect(pay.state).toBe('open');
  });
});
