import { get } from 'node:http';
import { setTimeout } from 'node:timers/promises';
import { machineTime, serveWorker } from '../../support/worker.js';
import { BREAKERS } from './breakers.js';
import { TRAFFIC } from './parameters.js';

const REFUSALS = ['CIRCUIT_OPEN', 'EOPENBREAKER'];
let breaker, firstOpenedAt;

async function call(startedAt) {
  const began = machineTime();
  const wasClosed = breaker.isClosed?.();
  const outcome = await breaker.call().then(
    () => 'succeeded',
    (error) => (REFUSALS.includes(error.code) || error.isBrokenCircuitError ? 'refused' : 'failed'),
  );
  return {
    at: began - startedAt,
    took: machineTime() - began,
    outcome,
    byRamp: outcome === 'refused' && wasClosed,
  };
}

serveWorker({
  async setUp(name, port, redisPort) {
    const request = (signal) =>
      new Promise((resolve, reject) => {
        get({ host: '127.0.0.1', port, signal }, (response) => {
          response.resume().on('error', reject);
          response.on('end', () =>
            response.statusCode === 200 ? resolve() : reject(new Error('Not served')),
          );
        }).on('error', reject);
      });
    const { create, settings } = BREAKERS[name];
    breaker = await create(settings, {
      request,
      redisPort,
      onOpen: () => (firstOpenedAt ??= machineTime()),
    });
  },

  /** Calls at a fixed rate, whatever becomes of the earlier calls, as users do. */
  async run(startedAt, phase) {
    const gap = 1000 / TRAFFIC.ratePerClient;
    const calls = [];
    for (let due = phase * gap; due < TRAFFIC.duration; due += gap) {
      await setTimeout(Math.max(0, startedAt + due - machineTime()));
      calls.push(call(startedAt));
    }
    return {
      calls: await Promise.all(calls),
      openedAt: firstOpenedAt && firstOpenedAt - startedAt,
    };
  },
});
