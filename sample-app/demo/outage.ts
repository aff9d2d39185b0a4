import { setTimeout } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  CircuitBreakerModule,
  CircuitOpenError,
  type CircuitOptionsInput,
  CircuitRegistry,
} from 'nestjs-circuit-breaker';
import { Config, ConfigModule } from '../config.js';
import { DependencyServer } from '../dependency/dependency-server.js';
import { PaymentsService } from '../payments/payments.service.js';

const CALLS = 99;
const GAP_MS = 10;
const FAILING_SHARE = 0.3;
const SEED = 20_240_607;

/** Park and Miller's generator: the same outage on every run. */
function seededRandom(seed: number): () => number {
  let state = seed;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

@Module({ providers: [PaymentsService] })
class DemoModule {}

export async function playOutage(options: CircuitOptionsInput, summary: string): Promise<void> {
  const random = seededRandom(SEED);
  const dependency = await new DependencyServer(() => random() < FAILING_SHARE).start();
  const imports = [
    ConfigModule.of(new Config(dependency.url)),
    CircuitBreakerModule.forRoot({ circuits: [{ name: 'payments', ...options }] }),
  ];
  const app = await NestFactory.createApplicationContext(
    { module: DemoModule, imports },
    { logger: false, abortOnError: false },
  );
  const [payments, registry] = [app.get(PaymentsService), app.get(CircuitRegistry)];

  console.log(`${CALLS} calls ${GAP_MS} ms apart, ${FAILING_SHARE * 100} % failing; ${summary}`);
  console.log('. succeeded   x failed   - refused\n');
  const start = Date.now();
  process.stdout.write('    0 ms  closed     ');
  registry.events$.subscribe((event) => {
    if (event.type === 'call') process.stdout.write(event.outcome === 'succeeded' ? '.' : 'x');
    if (event.type !== 'state-change') return;
    process.stdout.write(`\n${String(event.at - start).padStart(5)} ms  ${event.to.padEnd(11)}`);
  });

  const calls: Promise<unknown>[] = [];
  for (let call = 0; call < CALLS; call++) {
    calls.push(
      // One request for each call, so that what was spared can be counted.
      payments.token().catch((error: unknown) => {
        if (error instanceof CircuitOpenError) process.stdout.write('-');
      }),
    );
    // The first call also loads fetch, which would bunch up those behind it.
    if (call === 0) await calls[0];
    await setTimeout(GAP_MS);
  }
  await Promise.all(calls);

  const { succeeded, failed, refused } = registry.get('payments').snapshot().calls;
  await app.close();
  dependency.stop();
  console.log(`\n\n${succeeded} succeeded, ${failed} failed, ${refused} refused.`);
  console.log(
    `The dependency received ${dependency.received} of ${CALLS} calls, and was spared ${CALLS - dependency.received}.`,
  );
}
