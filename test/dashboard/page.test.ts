import { hostname } from 'node:os';
import { inBackground } from 'nestjs-circuit-breaker';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { RedisCircuitStore } from 'nestjs-circuit-breaker/redis';
import { describe, expect, it } from 'vitest';
import { drive, outcomeOf } from '../support/circuit.js';
import { clientOf, hasRedis, redisServer } from '../support/fleet.js';
import { serve } from '../support/nest.js';
import { failing, hang, runOut } from '../support/retrying.js';
import { overload, trafficOn } from '../support/traffic.js';
import { hasBrowser, useBrowser } from './browser.js';
import { fakeIntervals, passSeconds } from './seconds.js';

const TAG = '<img src=x onerror=alert(1)>';

describe.runIf(hasBrowser)('the page', () => {
  const openTab = useBrowser();

  async function visit({
    names = ['alpha', 'beta', TAG],
    control = true,
    path = '/v/circuits',
    guard = (_context): boolean => true,
    before = async (_server): Promise<void> => undefined,
    viewport = { width: 1280, height: 720 },
    isDark = false,
    shared = {},
  } = {}) {
    const imports = [
      CircuitBreakerDashboardModule.register({ guards: [{ canActivate: guard }], control }),
    ];
    const root = {
      defaults: { maxFails: 1, openInterval: '30s' },
      circuits: names.map((name) => ({ name })),
      ...shared,
    };
    const server = await serve('express', { imports }, root, (app) => app.setGlobalPrefix('v'));
    await before(server);
    const page = await openTab();
    await page.setViewportSize(viewport);
    await page.emulateMedia({ colorScheme: isDark ? 'dark' : 'light' });
    const complaints: string[] = [];
    page.on('pageerror', ({ message }) => complaints.push(message));
    page.on('console', (message) => complaints.push(message.text()));
    page.on(
      'request',
      (request) => request.url().startsWith(server.url) || complaints.push(request.url()),
    );
    await page.goto(server.url + path);
    await page.locator('.card').first().waitFor();
    const card = (name) =>
      page.locator('.card', { has: page.getByRole('heading', { name, exact: true }) });
    return {
      ...server,
      page,
      complaints,
      card,
      order: () => page.locator('.card:visible h2').allTextContents(),
    };
  }

  it('shows the limit of a circuit and of a key, with its cause', async () => {
    const { page, registry, clock, card, complaints } = await visit();
    const beta = registry.get('beta');
    beta.configure({ policy: 'adaptive', timeout: '1s' });
    await overload(beta, clock);
    await overload(beta.for(TAG), clock, 2);
    const text = (selector) => () => card('beta').locator(selector).innerText();
    await expect.poll(text('.keys')).toMatch(/<img src=x[^]*Limiting to \d+ calls at once/);
    expect(await text('.status')()).toContain(
      `Limiting to ${beta.snapshot().limit?.concurrency} calls at once: calls are queueing`,
    );
    expect(await page.locator('#summary').innerText()).toContain('1 limiting');
    clock.advance(5000);
    await expect.poll(() => page.locator('.card[data-condition=limiting]').count()).toBe(0);
    expect(complaints).toEqual([]);
  });

  it("puts what is down first, with its cause and countdown, and users' text stays text", async () => {
    const { page, registry, clock, card, order, complaints } = await visit();
    await drive(registry.get('beta')).fail(1, new Error(TAG));
    await drive(registry.get(TAG).for('</li><b>key')).fail();
    await expect.poll(order).toEqual([TAG, 'beta', 'alpha']);
    expect(await card('beta').innerText()).toMatch(
      /^Down\s+beta\s+since [^]*First cause: 1 failure, last: <img src=x[^]*next probe in (30|29|28) s/,
    );
    await expect.poll(() => card(TAG).locator('.keys').innerText()).toContain('</li><b>key');
    expect(await page.locator('#incidents li').count()).toBe(2);
    expect(await page.title()).toBe('(2 down) Circuits');
    clock.advance(30_000);
    await expect
      .poll(() => card('beta').innerText())
      .toMatch(/^Down[^]*since start-up or earlier \(30 s\)[^]*Half-open/);
    expect(await page.locator('#summary li').allInnerTexts()).toEqual(['2 down', '1 healthy']);
    expect(await page.locator('img, b').count()).toBe(0);
    expect(complaints).toEqual([]);
  });

  it('shows retries and queued calls on the circuits that have them', async () => {
    const { registry, clock, card, complaints } = await visit();
    const [alpha, beta] = [registry.get('alpha'), registry.get('beta')];
    alpha.configure({ maxFails: 100, retryBudget: { reserve: 5 } });
    beta.configure({ maxConcurrent: 1, maxQueued: 5 });
    void outcomeOf(alpha.execute(failing(), { retry: 3 }));
    await runOut(clock);
    for (let call = 0; call < 3; call++) void outcomeOf(beta.execute(hang));
    const text = (name) => () => card(name).innerText();
    await expect.poll(text('beta')).toContain('2 calls queued');
    expect(await text('alpha')()).toContain('Retries: 2 made · 0 denied · 3 left in the budget');
    expect(await text(TAG)()).not.toMatch(/Retries|queued/);
    void outcomeOf(alpha.for('eu').execute(failing(), { retry: 9 }));
    await runOut(clock);
    await expect
      .poll(text('alpha'))
      .toContain('Retries: 7 made · 1 denied · a budget for each key');
    expect(complaints).toEqual([]);
  });

  it('shows the background calls that wait, and their pace', async () => {
    const { registry, card, complaints } = await visit();
    const beta = registry.get('beta');
    beta.configure({ policy: 'adaptive' });
    for (let call = 0; call < 3; call++) void outcomeOf(inBackground(() => beta.execute(hang)));
    const text = () => card('beta').innerText();
    await expect.poll(text).toContain('2 background calls waiting, 20 a second may start');
    beta.forceOpen();
    await expect.poll(text).toContain('2 background calls waiting, paused');
    expect(complaints).toEqual([]);
  });

  it('unfolds the options in force, and keeps them open and up to date as the card moves', async () => {
    const { page, registry, card, order, complaints } = await visit();
    const beta = registry.get('beta');
    const options = async () =>
      (await card('beta').locator('.options li:visible').allTextContents()).join('\n');
    expect(await page.locator('.options li').count()).toBe(0);
    await card('beta').getByLabel('Options of beta').press('Enter');
    await expect.poll(options).toMatch(/^maxFails 1$[^]*^openInterval 30s$/m);
    beta.configure({ policy: 'failure-rate', timeout: 1250, isFailure: () => TAG.length > 0 });
    beta.forceOpen();
    await expect.poll(async () => (await order())[0]).toBe('beta');
    expect(await options()).toMatch(/^isFailure custom$[^]*^timeout 1250ms\nwindow.calls 100$/m);
    expect(await options()).not.toMatch(/maxFails|quorum/);
    beta.configure({ quorum: 1 });
    await expect.poll(options).toMatch(/^quorum 1$/m);
    expect(complaints).toEqual([]);
  });

  it('names the instance, and shows figures for a busy circuit and none for an idle one', async () => {
    fakeIntervals();
    const { page, card } = await visit({
      async before({ registry, clock }) {
        const alpha = registry.get('alpha');
        alpha.configure({ timeout: '1s', observeOnly: true });
        const { after } = trafficOn(clock);
        const calls = [40, 40, 40, 900].map((time) => alpha.execute(() => after(time)));
        for (const [call, time] of [
          [2, 40],
          [3, 860],
        ]) {
          clock.advance(time);
          await calls[call];
        }
        await drive(alpha).fail();
        passSeconds(clock, 1);
      },
    });
    const figures = async (name) => (await card(name).locator('dd').allInnerTexts()).join('|');
    expect(await figures('alpha')).toBe('2.6|20 %|0 %|0 %|0|0|40 ms|900 ms|1 s');
    expect(await card('alpha').locator('.notable').allInnerTexts()).toEqual(['20 %', '900 ms']);
    expect(await figures('beta')).toBe('0|–|–|–|0|0|–|–|none');
    expect(await page.locator('#summary li').allInnerTexts()).toEqual([
      '1 would be down',
      '2 healthy',
    ]);
    expect((await page.locator('#instance').innerText()).split(', started ')).toEqual([
      `Instance ${hostname()}, pid ${process.pid}`,
      expect.stringMatching(/^\d\d:\d\d:\d\d$/),
    ]);
  });

  it('lists an incident once, with its probes and its end', async () => {
    fakeIntervals();
    const { page } = await visit({
      async before({ registry, clock }) {
        const { fail, succeed, circuit } = drive(registry.get('alpha'));
        circuit.configure({ backoff: false, halfOpenCalls: 1 });
        for (const message of ['first', 'later', 'later']) {
          await fail(1, new Error(message));
          passSeconds(clock, 30);
        }
        await succeed();
        passSeconds(clock, 20);
      },
    });
    expect(await page.locator('#incidents li').allInnerTexts()).toEqual([
      expect.stringMatching(
        /^Down alpha[^]*ended after 101 s\s+1 failure, last: first\s+Down.* → Recovering.* → Healthy.*\s+2 probes failed · Latest error: later$/,
      ),
    ]);
  });

  it('lists the incidents that go on first, and names none for an action in its course', async () => {
    fakeIntervals();
    const { page, card } = await visit({
      viewport: { width: 375, height: 600 },
      async before({ registry, clock }) {
        passSeconds(clock, 5);
        await drive(registry.get('alpha')).fail();
        const beta = registry.get('beta');
        beta.configure({ maxFails: 100 });
        passSeconds(clock, 5);
        await drive(beta).fail(5);
        passSeconds(clock, 5);
        beta.forceOpen();
        beta.reset();
        passSeconds(clock, 5);
      },
    });
    expect(await page.locator('#incidents li').allInnerTexts()).toEqual([
      expect.stringMatching(/^Down alpha\s+Since [\d:]+, ongoing/),
      expect.stringMatching(/^Degraded beta[^]*ended/),
    ]);
    expect(await card('alpha').locator('.status').innerText()).toContain('No calls in the last');
    await page.getByRole('link', { name: 'Incidents' }).click();
    await expect
      .poll(async () => (await page.locator('#recent').boundingBox())!.y)
      .toBeLessThan(600);
  });

  it('shows calls that hang, the latest error, and that some keys are not listed', async () => {
    fakeIntervals();
    const { page, card } = await visit({
      async before({ registry, clock }) {
        for (let call = 0; call < 4; call++) void registry.get('alpha').execute(hang);
        for (let key = 0; key < 12; key++) {
          await drive(registry.get('beta').for(key)).fail(1, new Error(`${key}${TAG}`));
        }
        passSeconds(clock, 10);
      },
    });
    expect(await card('alpha').innerText()).toMatch(
      /^Degraded[^]*4 calls in flight with no answer/,
    );
    expect(await card('alpha').locator('.notable').allInnerTexts()).toEqual(['4']);
    expect(await card('beta').locator('.latest').innerText()).toBe(`Latest error: 11${TAG}`);
    expect(await card('beta').locator('.status').innerText()).toContain('2 not listed');
    await page.getByRole('searchbox').fill('11');
    expect(await page.locator('#empty').innerText()).toContain('keys in trouble are not listed');
  });

  it.runIf(hasRedis)('promises an action to the fleet only while its store is there', async () => {
    const redis = await redisServer();
    const store = new RedisCircuitStore(clientOf(redis), { prefix: 'shop' });
    const { page, card } = await visit({ shared: { store, scheduler: undefined } });
    const promise = async () => {
      await card('alpha').getByRole('button', { name: 'Reset' }).click();
      const text = await page.locator('#consequence').innerText();
      await page.locator('#cancel').click();
      return text;
    };
    await expect.poll(promise).toContain('every instance');
    await redis.kill();
    await expect.poll(promise).toContain('this instance only, until its store is connected');
  });

  it('opens a chart with axes, whose values a mouse, a finger and the keyboard all reach', async () => {
    fakeIntervals();
    const { page, card, complaints } = await visit({
      viewport: { width: 375, height: 900 },
      async before({ registry, clock }) {
        registry.get('alpha').configure({ timeout: '1s' });
        for (const calls of [9, 4]) {
          for (let second = 0; second < 10; second++) {
            await drive(registry.get('alpha')).succeed(calls);
            passSeconds(clock, 1);
          }
        }
      },
    });
    await card('alpha').getByLabel('Chart of alpha').press('Enter');
    const plots = card('alpha').getByRole('slider');
    const ticks = (axis) => plots.locator(`${axis} li`).allInnerTexts();
    await expect.poll(() => ticks('.calls')).toEqual(['0', '5', '10']);
    expect(await ticks('.latency')).toEqual(['1 ms', '10 ms', '100 ms', '1 s']);
    expect(await ticks('.times')).toHaveLength(5);
    const succeeded = async () =>
      /succeeded (\S+)/.exec((await plots.getAttribute('aria-valuetext'))!)![1];
    expect(await succeeded()).toBe('4');
    await plots.press('PageDown');
    expect(await succeeded()).toBe('9');
    await plots.press('ArrowRight');
    expect(await succeeded()).toBe('4');
    await plots.press('Home');
    expect(await succeeded(), 'before start-up').toBe('–');

    const { x, y, width } = (await plots.boundingBox())!;
    const point = { x: x + width * 0.95, y: y + 50 };
    await page.mouse.move(point.x, point.y);
    expect(await succeeded()).toBe('9');
    await page.mouse.move(0, 0);
    expect(await succeeded()).toBe('4');
    const touch = await page.context().newCDPSession(page);
    await touch.send('Input.dispatchTouchEvent', { type: 'touchStart', touchPoints: [point] });
    await touch.send('Input.dispatchTouchEvent', { type: 'touchEnd', touchPoints: [] });
    await expect.poll(succeeded).toBe('9');
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(375);

    await card('beta').getByLabel('Chart of beta').click();
    await expect
      .poll(() => card('beta').locator('.latency li').allInnerTexts())
      .toEqual(['1 ms', '10 ms']);
    expect(complaints).toEqual([]);
  });

  it('charts calls as they come', async () => {
    const { registry, clock, card } = await visit();
    await drive(registry.get('alpha')).succeed(7);
    clock.advance(1000);
    const chart = card('alpha').getByRole('img');
    await expect.poll(() => chart.getAttribute('aria-label')).toContain('at most 7 a second');
    expect(
      await chart.evaluate((canvas: any) =>
        canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean),
      ),
    ).toBe(true);
  });

  it('shows at once the trouble from before it was opened', async () => {
    fakeIntervals();
    const { card } = await visit({
      async before({ registry, clock }) {
        await drive(registry.get('alpha')).succeed(9);
        passSeconds(clock, 100);
        await drive(registry.get('alpha')).fail();
        passSeconds(clock, 19);
        registry.get('alpha').reset();
        passSeconds(clock, 81);
      },
    });
    const chart = card('alpha').getByRole('img');
    await expect
      .poll(() => chart.getAttribute('aria-label'))
      .toBe('Calls in the last five minutes, at most 9 a second; not closed for 20 s');
    const colourAt = (secondsAgo, share) =>
      chart.evaluate(
        (canvas: any, [across, down]) => {
          const context = canvas.getContext('2d');
          return context
            .getImageData(canvas.width * across, canvas.height * down, 1, 1)
            .data.join();
        },
        [1 - (secondsAgo - 0.5) / 300, share],
      );
    const [green, red, blank] = ['79,179,142,255', '192,38,45,255', '0,0,0,0'];
    expect([await colourAt(200, 0.5), await colourAt(199, 0.5)]).toEqual([green, blank]);
    expect(await Promise.all([101, 100, 81, 80].map((ago) => colourAt(ago, 0)))).toEqual([
      blank,
      red,
      red,
      blank,
    ]);
    expect(await card('beta').getByRole('img').getAttribute('aria-label')).toBe(
      'Calls in the last five minutes, at most 0 a second',
    );
  });

  it('charts what happened while it was disconnected, and nothing twice', async () => {
    fakeIntervals();
    let isUp = true;
    const { page, app, registry, clock, card } = await visit({
      guard: () => isUp,
      async before({ registry, clock }) {
        registry.get('alpha').forceOpen();
        passSeconds(clock, 10);
      },
    });
    const label = () => card('alpha').getByRole('img').getAttribute('aria-label');
    await expect.poll(label).toContain('at most 0 a second; not closed for 10 s');
    isUp = false;
    app.getHttpServer().closeAllConnections();
    await expect.poll(() => page.getByRole('status').innerText()).toBe('Disconnected');
    await drive(registry.get('alpha')).succeed(4);
    passSeconds(clock, 5);
    isUp = true;
    await expect.poll(label).toContain('at most 4 a second; not closed for 15 s');
  });

  it('filters, confirms and acts by keyboard alone, and keeps the focus', async () => {
    const { page, registry, order } = await visit({
      path: '/v/circuits/?token=1',
      guard: (context) => context.switchToHttp().getRequest().query.token === '1',
    });
    const press = async (...keys) => {
      for (const key of keys) await page.keyboard.press(key);
    };
    await press('/');
    await page.keyboard.type('IMG');
    expect(await order()).toEqual([TAG]);
    await press('Tab', 'Tab', 'Enter');
    expect(await page.getByRole('dialog').innerText()).toContain(`Force open “${TAG}”?`);
    await press('Enter');
    expect(registry.get(TAG).state).toBe('closed');
    await press('Enter', 'Tab', 'Enter');
    await expect
      .poll(() => page.locator('.card:visible .condition').innerText())
      .toBe('Forced open');
    expect(await page.locator(':focus').getAttribute('aria-label')).toBe(`Force open ${TAG}`);
    await page.getByRole('searchbox').fill('nothing');
    expect(await page.locator('#empty').innerText()).toBe('No circuit matches the filter.');
  });

  it('says when an action is turned down', async () => {
    const { page, card } = await visit({
      guard: (context) => context.switchToHttp().getRequest().method === 'GET',
    });
    await card('alpha').getByRole('button', { name: 'Reset' }).click();
    await page.locator('#proceed').click();
    await expect
      .poll(() => page.locator('#problem').innerText())
      .toBe('Reset “alpha” failed: the server answered 403.');
  });

  it('shows a lost connection, and comes back by itself', async () => {
    let isUp = true;
    const { page, app } = await visit({ control: false, guard: () => isUp });
    expect(await page.locator('button:visible:not(.traffic)').count()).toBe(0);
    isUp = false;
    app.getHttpServer().closeAllConnections();
    await expect
      .poll(() => page.getByRole('alert').allInnerTexts())
      .toEqual([expect.stringContaining('Connection lost')]);
    isUp = true;
    await expect.poll(() => page.getByRole('status').innerText()).toBe('Live');
    expect(await page.getByRole('alert').count()).toBe(0);
  });

  it('fits a phone, in the dark, with 500 circuits, and draws only what is seen', async () => {
    const names = Array.from({ length: 500 }, (_, index) => `${index}-${'long'.repeat(20)}`);
    const { page, registry } = await visit({
      names,
      viewport: { width: 360, height: 700 },
      isDark: true,
    });
    registry.get(names[499]).forceOpen();
    await expect.poll(() => page.locator('.card h2').first().textContent()).toBe(names[499]);
    expect(await page.locator('.card').count()).toBe(500);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(360);
    expect(await page.evaluate('getComputedStyle(document.body).backgroundColor')).toBe(
      'rgb(15, 18, 24)',
    );
    expect(await page.locator('canvas[aria-label]').count()).toBeLessThan(20);
  });
});
