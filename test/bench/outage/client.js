import { setTimeout } from 'node:timers/promises';
import { machineTime, serveWorker } from '../../support/worker.js';
import { BREAKERS } from './breakers.js';
import { DRIVERS } from './drivers.js';
import { SETTINGS } from './parameters.js';

const REFUSALS = ['CIRCUIT_OPEN', 'CIRCUIT_BUSY', 'EOPENBREAKER'];
const isRefusal = (error) => REFUSALS.includes(error.code) || error.isBrokenCircuitError;

/** One for each breaker that this process hosts. */
let lanes = [];

async function openLane({ name, driver, port, redisPort, prefix }) {
  const pool = await DRIVERS[driver]({ port, prefix });
  const { ignoresSignal } = pool;
  const request = (signal) => pool.request(signal);
  const { create, settings } = BREAKERS[name];
  const lane = { pool };
  const onOpen = () => (lane.firstOpenedAt ??= machineTime());
  lane.breaker = await create(settings, { request, ignoresSignal, redisPort, prefix, onOpen });
  return lane;
}

async function call(breaker, startedAt, due) {
  const began = machineTime();
  const wasClosed = breaker.isClosed?.();
  const outcome = await breaker.call().then(
    () => 'succeeded',
    (error) => (isRefusal(error) ? 'refused' : 'failed'),
  );
  const at = began - startedAt;
  return { at, late: Math.max(0, at - due), took: machineTime() - began, outcome, wasClosed };
}

async function send(lane, startedAt, schedule) {
  const calls = [];
  for (const due of schedule) {
    const wait = startedAt + due - machineTime();
    if (wait > 0) await setTimeout(wait);
    calls.push(call(lane.breaker, startedAt, due));
  }
  return {
    calls: await Promise.all(calls),
    openedAt: lane.firstOpenedAt && lane.firstOpenedAt - startedAt,
  };
}

serveWorker({
  async setUp(wanted) {
    lanes = [];
    for (const lane of wanted) lanes.push(await openLane(lane));
  },

  async run(starts, duration, schedule) {
    const records = await Promise.all(
      lanes.map((lane, index) => send(lane, starts[index], schedule)),
    );
    // Reporting is heavy, and would hold up the other clients' last calls.
    await setTimeout(Math.max(0, starts.at(-1) + duration + SETTINGS.timeout - machineTime()));
    return records;
  },

  async tearDown() {
    for (const { breaker, pool } of lanes) {
      await breaker.close?.();
      await pool.close();
    }
  },
});
