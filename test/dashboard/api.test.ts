import { once } from 'node:events';
import { connect } from 'node:net';
import { Inject, Injectable, Module, VersioningType } from '@nestjs/common';
import { CircuitConfigError } from 'nestjs-circuit-breaker';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { map } from 'rxjs';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { drive } from '../support/circuit.js';
import { PLATFORMS, serve } from '../support/nest.js';
import { postJson } from '../support/network.js';
import { settle } from '../support/time.js';
import { framesOf } from './frames.js';

const AWKWARD = 'a/b c?<é>%';
const root = { defaults: { maxFails: 1 }, circuits: [{ name: 'pay' }, { name: AWKWARD }] };
const { register } = CircuitBreakerDashboardModule;

it.each<any>([undefined, {}, { guards: [] }, { public: 'false' }])(
  'the dashboard will not start with %o',
  (options) => {
    expect(() => register(options)).toThrow(CircuitConfigError);
    expect(() => register(options)).toThrow('Give guards: [YourGuard], or public: true');
  },
);

it.each([undefined, {}, () => true])('the dashboard refuses %o as a guard', (guard: any) => {
  expect(() => register({ guards: [guard] })).toThrow(
    'Give an array of guard classes or instances.',
  );
});

describe.each(PLATFORMS)('the dashboard on %s', (platform) => {
  const start = (options = {}, prepare?, rootOptions: any = root) =>
    serve(platform, { imports: [register({ public: true, ...options })] }, rootOptions, prepare);

  it("serves the page and snapshots under a prefix, whatever the application's versions and interceptors", async () => {
    const { url, registry } = await start({ path: 'ops/breakers' }, (app) => {
      app
        .setGlobalPrefix('api')
        .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' });
      app.useGlobalInterceptors({
        intercept: (_, next) => next.handle().pipe(map((data) => ({ data }))),
      });
    });
    const page = await fetch(`${url}/api/ops/breakers`);
    expect(page.headers.get('content-type')).toBe('text/html; charset=utf-8');
    expect(page.headers.get('content-security-policy')).toMatch(
      /^default-src 'none'; script-src 'sha256-[^' ]+'; style-src 'sha256-/,
    );
    expect(await page.text()).toMatch(/^<!doctype html>/);
    expect(await (await fetch(`${url}/api/ops/breakers/api/circuits`)).json()).toEqual(
      registry.all().map((circuit) => circuit.snapshot()),
    );
  });

  it('puts class and instance guards on every route', async () => {
    @Module({ providers: [{ provide: 'token', useValue: 'secret' }], exports: ['token'] })
    class Auth {}
    @Injectable()
    class TokenGuard {
      constructor(@Inject('token') private readonly token) {}
      canActivate(context) {
        return context.switchToHttp().getRequest().headers.token === this.token;
      }
    }
    const roleGuard = {
      canActivate: (context) => context.switchToHttp().getRequest().headers.role === 'admin',
    };
    const { url } = await start({
      public: false,
      control: true,
      imports: [Auth],
      guards: [TokenGuard, roleGuard],
    });
    const statuses = async (headers) => {
      const gets = ['', '/api/circuits', '/api/events'].map((route) =>
        fetch(`${url}/circuits${route}`, { headers }),
      );
      return (
        await Promise.all([
          ...gets,
          postJson(`${url}/circuits/api/circuits/pay/reset`, {}, headers),
        ])
      ).map(({ status }) => status);
    };
    expect(await statuses({ token: 'secret' })).toEqual([403, 403, 403, 403]);
    expect(await statuses({ role: 'admin' })).toEqual([403, 403, 403, 403]);
    expect(await statuses({ token: 'secret', role: 'admin' })).toEqual([200, 200, 200, 200]);
  });

  it('has no actions without control', async () => {
    const { url, registry } = await start();
    expect((await postJson(`${url}/circuits/api/circuits/pay/force-open`)).status).toBe(404);
    expect(registry.get('pay').state).toBe('closed');
  });

  it('forces and resets circuits and keys, and logs each action', async () => {
    const { url, registry, lines } = await start({ control: true });
    const act = (name, action, body?) =>
      postJson(`${url}/circuits/api/circuits/${encodeURIComponent(name)}/${action}`, body);
    expect(await (await act(AWKWARD, 'force-open')).json()).toMatchObject({
      name: AWKWARD,
      state: 'open',
      forced: true,
    });
    expect(await (await act(AWKWARD, 'force-closed')).json()).toMatchObject({
      state: 'closed',
      forced: true,
    });
    await drive(registry.get('pay').for('eu')).fail();
    expect(await (await act('pay', 'reset', { key: 'eu' })).json()).toMatchObject({
      key: 'eu',
      state: 'closed',
    });
    expect(lines).toContain('warn: Circuit "pay" key "eu": reset from the dashboard, by 127.0.0.1');
    expect(lines.filter((line) => line.includes('from the dashboard'))).toHaveLength(3);
    const mistakes = [
      act('typo', 'reset'),
      act('pay', 'explode'),
      act('pay', 'reset', { key: 'typo' }),
      act('pay', 'reset', { key: {} }),
    ];
    expect((await Promise.all(mistakes)).map(({ status }) => status)).toEqual([404, 404, 404, 400]);
  });

  it.each([
    [{ 'Content-Type': 'application/x-www-form-urlencoded' }, 415],
    [{ 'Content-Type': 'text/plain; x=application/json' }, 415],
    [{ 'Sec-Fetch-Site': 'cross-site' }, 403],
  ])('does not act on a POST with %o', async (headers, status) => {
    const { url, registry } = await start({ control: true });
    expect(
      (await postJson(`${url}/circuits/api/circuits/pay/force-open`, {}, headers)).status,
    ).toBe(status);
    expect(registry.get('pay').state).toBe('closed');
  });

  it('streams one frame for a storm of changes, and ends on shutdown', async () => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    const { url, registry, app } = await start();
    const frames = framesOf(await fetch(`${url}/circuits/api/events`));
    expect((await frames.next()).value.circuits).toHaveLength(2);
    await drive(registry.get(AWKWARD)).fail();
    for (let key = 0; key < 200; key++) await drive(registry.get('pay').for(key)).fail();
    vi.advanceTimersByTime(250);
    const { circuits, transitions } = (await frames.next()).value;
    expect(circuits).toMatchObject([
      { keys: { open: 200 } },
      { state: 'open', reason: '1 failure, last: boom' },
    ]);
    expect([
      circuits[0].openKeys.length,
      transitions.length,
      transitions[0].key,
      transitions.at(-1).name,
    ]).toEqual([10, 21, '199', AWKWARD]);
    await app.close();
    expect((await frames.next()).done).toBe(true);
  });

  it('holds one frame at most for a client that does not read, then drops it', async () => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    const circuits = Array.from({ length: 500 }, (_, index) => ({
      name: `${index}`.padEnd(2000, 'x'),
    }));
    const { url, app } = await start({}, undefined, { circuits });
    const accepted = once(app.getHttpServer(), 'request');
    const client = connect(Number(new URL(url).port), '127.0.0.1').on('error', vi.fn());
    onTestFinished(() => void client.destroy());
    client.write('GET /circuits/api/events HTTP/1.1\r\nHost: test\r\n\r\n');
    const [, response] = await accepted;
    await once(client, 'readable');
    for (let second = 0; second < 200 && !response.destroyed; second++) {
      vi.advanceTimersByTime(1000);
      await settle();
      expect(response.writableLength).toBeLessThan(1_500_000);
    }
    expect(response.destroyed).toBe(true);
  });
});
