import { Module } from '@nestjs/common';
import { CircuitBreakerDashboardModule } from 'nestjs-circuit-breaker/dashboard';
import { describe, expect, it } from 'vitest';
import { application, PLATFORMS, serve } from '../support/nest.js';
import { postJson } from '../support/network.js';
import { firstFrame } from './frames.js';

const root = { circuits: [{ name: 'pay' }] };

describe.each(PLATFORMS)('registerAsync on %s', (platform) => {
  it.each([
    ['true', 200, 'open'],
    ['false', 404, 'closed'],
    [undefined, 404, 'closed'],
  ])('takes a control of %o from config, behind its guards', async (control, status, state) => {
    @Module({ providers: [{ provide: 'config', useValue: { control } }], exports: ['config'] })
    class Config {}
    let isAllowed = true;
    const dashboard = CircuitBreakerDashboardModule.registerAsync({
      path: 'ops',
      guards: [{ canActivate: () => isAllowed }],
      imports: [Config],
      inject: ['config'],
      useFactory: async (config) => ({ control: config.control }),
    });
    const { url, registry } = await serve(platform, { imports: [dashboard] }, root);
    const act = async (action) => (await postJson(`${url}/ops/api/circuits/pay/${action}`)).status;
    expect((await firstFrame(`${url}/ops`)).control).toBe(control === 'true');
    expect(await act('force-open')).toBe(status);
    isAllowed = false;
    expect([await act('reset'), registry.get('pay').state]).toEqual([403, state]);
  });
});

describe('registerAsync', () => {
  it('lets the factory make it public, and keeps what stands beside the factory', async () => {
    const useFactory = () => ({ public: 'yes', control: undefined });
    const imports = [CircuitBreakerDashboardModule.registerAsync({ control: true, useFactory })];
    const { url } = await serve('express', { imports }, root);
    expect((await firstFrame(`${url}/circuits`)).control).toBe(true);
  });

  it.each<[any, string]>([
    [undefined, 'useFactory cannot be undefined. Give a function'],
    [{ useFactory: {} }, 'useFactory cannot be {}. Give a function'],
    [{ useFactory: () => ({}), inject: 'config' }, 'Give an array of injection tokens.'],
    [{ useClass: Object }, 'unknown option "useClass"'],
    [{ useFactory: () => ({}) }, 'no guards were given'],
    [{ public: true, useFactory: () => ({ public: false }) }, 'no guards were given'],
    [{ public: true, useFactory: () => undefined }, "useFactory's result cannot be undefined"],
    [{ public: true, useFactory: () => ({ control: 'maybe' }) }, 'control cannot be "maybe"'],
    [{ public: true, useFactory: () => ({ contorl: true }) }, 'unknown option "contorl"'],
    [{ public: true, useFactory: () => ({ guards: [Object] }) }, 'useFactory cannot set guards'],
    [{ public: true, useFactory: () => ({ path: 'ops' }) }, 'Give it beside useFactory.'],
  ])('will not start with bad options (%#)', async (options, message) => {
    const start = async () =>
      application({ imports: [CircuitBreakerDashboardModule.registerAsync(options)] });
    await expect(start()).rejects.toThrow(message);
  });
});
