// One instance of a service: it serves users all along, and runs its share of the job.
import { setTimeout } from 'node:timers/promises';
import { machineTime, serveWorker } from '../../support/worker.js';
import { DRIVERS } from '../outage/drivers.js';
import { chance } from '../scenarios/chance.js';
import { JOB, USERS } from './parameters.js';
import { SUBJECTS } from './subjects.js';

let subject;

/** Makes one call, and counts its requests. */
async function record(call, startsAt) {
  const tally = { at: machineTime() - startsAt, sent: 0, rejected: 0 };
  const isServed = await call(tally).then(
    () => true,
    () => false,
  );
  return { ...tally, isServed, took: machineTime() - startsAt - tally.at };
}

async function serveUsers(startsAt, rate, seed, signal) {
  const { exponential } = chance('users', seed);
  const calls = [];
  for (
    let due = startsAt - USERS.headStart;
    !signal.aborted;
    due += (1000 * exponential()) / rate
  ) {
    await setTimeout(Math.max(0, due - machineTime()));
    calls.push(record(subject.forUser, startsAt));
  }
  return Promise.all(calls);
}

const end = new AbortController();
let users;

serveWorker({
  async setUp({ name, port, room }) {
    const driver = DRIVERS.http({ port, prefix: name });
    const request = (signal, tally) => {
      tally.sent++;
      return driver.request(signal).catch((error) => {
        tally.rejected++;
        throw error;
      });
    };
    subject = await SUBJECTS[name](request, room);
  },

  async runJob(startsAt, instances, seed) {
    users = serveUsers(startsAt, USERS.rate / instances, seed, end.signal);
    await setTimeout(startsAt - machineTime());
    const length = JOB.calls / instances;
    return subject.run(() =>
      Promise.all(Array.from({ length }, () => record(subject.forJob, startsAt))),
    );
  },

  stopUsers: () => (end.abort(), users),
});
