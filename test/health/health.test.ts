import { Controller, Get, Query } from '@nestjs/common';
import { HealthCheckService, TerminusModule } from '@nestjs/terminus';
import { CircuitBreakerHealthIndicator, CircuitConfigError } from 'nestjs-circuit-breaker';
import { describe, expect, it } from 'vitest';
import { drive } from '../support/circuit.js';
import { application, PLATFORMS, serve } from '../support/nest.js';

const root = {
  defaults: { maxFails: 1 },
  circuits: [{ name: 'pay' }, { name: '__proto__' }, { name: 'trial', observeOnly: true }],
};

@Controller('health')
class Health {
  constructor(
    private readonly health: HealthCheckService,
    private readonly circuits: CircuitBreakerHealthIndicator,
  ) {}

  @Get()
  check(@Query('whenOpen') whenOpen: any) {
    return this.health.check([() => this.circuits.check('circuits', { whenOpen })]);
  }
}

describe.each(PLATFORMS)('a Terminus endpoint on %s', (platform) => {
  it('is down while a circuit is open, and up again when half-open, with no traffic', async () => {
    const { url, registry, clock } = await serve(
      platform,
      { imports: [TerminusModule.forRoot({ logger: false })], controllers: [Health] },
      root,
    );
    const status = async (query = '') => (await fetch(`${url}/health${query}`)).status;
    const { fail, start } = drive(registry.get('pay'));
    expect(await status()).toBe(200);
    await fail();
    expect([
      await status(),
      await status('?whenOpen=up'),
      await status('?whenOpen=degraded'),
    ]).toEqual([503, 200, 200]);
    expect(await (await fetch(`${url}/health`)).json()).toMatchObject({
      error: { circuits: { status: 'down', circuits: { pay: { state: 'open' } } } },
    });
    clock.advance(5000);
    expect(await status()).toBe(200);
    expect(start().admitted).toBe(true);
  });
});

describe('the indicator', () => {
  async function indicator() {
    const { module, registry, lines } = await application({}, root);
    return { registry, lines, health: module.get(CircuitBreakerHealthIndicator) };
  }

  it('lists circuits that were never called, under the key given', async () => {
    const { health, registry } = await indicator();
    expect(Object.keys(health.check().circuits.circuits)).toEqual(['pay', '__proto__', 'trial']);
    registry.get('__proto__').forceOpen();
    expect(health.check('deps', { names: ['pay'] })).toEqual({
      deps: { status: 'up', circuits: { pay: registry.get('pay').snapshot() } },
    });
    expect(health.check('deps', { whenOpen: 'degraded' }).deps.status).toBe('degraded');
  });

  it.each([
    ['it is named', { names: ['pay'] }, ['succeed'], 1],
    ['all its keys are open', {}, ['fail', 'fail'], 1],
    ['some key is closed', {}, ['fail', 'succeed'], 0],
    ['it is only listed', { names: ['pay'], whenOpen: 'up' }, ['fail'], 0],
    ['it has no keys', { names: ['pay'] }, [], 0],
  ])('warns once at most that keys stay up, when %s', async (_, options: any, calls, count) => {
    const { health, registry, lines } = await indicator();
    await drive(registry.get('trial').for('tenant')).fail();
    for (const [key, verb] of calls.entries()) await drive(registry.get('pay').for(key))[verb]();
    health.check('circuits', options);
    health.check('circuits', options);
    expect(lines.filter((line) => line.includes('never turns a health check'))).toHaveLength(count);
  });

  it('is not turned down by an observing circuit or by open keys', async () => {
    const { health, registry } = await indicator();
    await drive(registry.get('trial')).fail();
    await drive(registry.get('pay').for('tenant')).fail();
    expect(health.check().circuits).toMatchObject({
      status: 'up',
      circuits: { trial: { state: 'open' }, pay: { keys: { open: 1 } } },
    });
  });

  it.each<any>([{ names: ['typo'] }, { names: 'pay' }, { whenOpen: 'red' }, { name: ['pay'] }])(
    'refuses %o',
    async (options) => {
      const { health } = await indicator();
      expect(() => health.check('circuits', options)).toThrow(CircuitConfigError);
    },
  );
});

it('warns once of Terminus 10, and not of a later one', async () => {
  class Old {
    readonly version = 10;
  }
  const old = Object.defineProperty(class extends Old {}, 'name', { value: 'TerminusModule' });
  const modules = [
    { module: old, providers: [{ provide: 'HealthCheckService', useClass: Old }] },
    TerminusModule,
  ];
  const warnings: unknown[] = [];
  for (const terminus of modules) {
    const { module, lines } = await application({ imports: [terminus] });
    module.get(CircuitBreakerHealthIndicator).check();
    module.get(CircuitBreakerHealthIndicator).check();
    warnings.push(lines);
  }
  expect(warnings).toEqual([[expect.stringContaining('Use @nestjs/terminus 11')], []]);
});
