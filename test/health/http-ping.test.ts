/* eslint-disable @typescript-eslint/no-deprecated -- The only HTTP indicator of Terminus 11. */
import { HttpService } from '@nestjs/axios';
import { Controller, Get } from '@nestjs/common';
import { HealthCheckService, HttpHealthIndicator, TerminusModule } from '@nestjs/terminus';
import axios from 'axios';
import { Circuit, guardAxios, InjectCircuit } from 'nestjs-circuit-breaker';
import { expect, it, vi } from 'vitest';
import { server } from '../http/server.js';
import { serve } from '../support/nest.js';

it.each([
  ['refusal', 503],
  ['timeout', 504],
])("a %s of a guarded HttpService is one entry of Terminus's report", async (how, statusCode) => {
  const crm = await server('hang', 'hang');
  @Controller()
  class Health {
    private readonly httpClient = new HttpService(axios.create({ proxy: false }));

    constructor(
      private readonly health: HealthCheckService,
      private readonly http: HttpHealthIndicator,
      @InjectCircuit('crm') circuit: Circuit,
    ) {
      guardAxios(this.httpClient, circuit);
    }

    @Get() check() {
      const { httpClient } = this;
      const isReady = ({ data }) => data.ready === true;
      return this.health.check([
        () => this.http.pingCheck('ping', crm.url, { httpClient }),
        () => this.http.responseCheck('ready', crm.url, isReady, { httpClient }),
        () => ({ disk: { status: 'up' } }),
      ]);
    }
  }
  const { url, registry, clock } = await serve(
    'express',
    { imports: [TerminusModule.forRoot({ logger: false })], controllers: [Health] },
    { circuits: [{ name: 'crm', timeout: 50 }] },
  );
  if (how === 'refusal') registry.get('crm').forceOpen();
  const answer = fetch(url);
  if (how === 'timeout') await vi.waitFor(() => expect(crm.requests).toHaveLength(2));
  clock.advance(50);
  const down = { status: 'down', statusCode };
  expect(await (await answer).json()).toMatchObject({
    status: 'error',
    details: { ping: down, ready: down, disk: { status: 'up' } },
  });
});
