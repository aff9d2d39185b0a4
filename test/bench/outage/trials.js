import { PostgresServer } from '../../support/postgres-server.js';
import { BREAKERS } from './breakers.js';
import { limitConn, limitReq, NginxServer } from './nginx.js';
import { OutageModel } from './outage-model.js';
import { OverloadModel } from './overload-model.js';
import { LIMIT_CONN, LIMIT_REQ, OUTAGE, OVERLOAD, POSTGRES, SURGE } from './parameters.js';

const ON_MODEL = { driver: 'model', breakers: Object.keys(BREAKERS), together: 4 };

/** `columns` name figures of figures.js, and `phases` label the picture. */
export const MODEL_TRIALS = {
  outage: {
    ...ON_MODEL,
    title: 'outage',
    Model: OutageModel,
    parameters: OUTAGE,
    duration: OUTAGE.duration,
    troubleAt: OUTAGE.hangsAt,
    returnsAt: OUTAGE.returnsAt,
    phases: [
      [0, 'healthy'],
      [OUTAGE.hangsAt, 'hangs'],
      [OUTAGE.goesDownAt, 'down'],
      [OUTAGE.returnsAt, 'back, but cold'],
    ],
    columns: [
      'usefulWork',
      'wastedCalls',
      'whileDown',
      'onceTripped',
      'secondsLost',
      'peakOnRecovery',
      'relapses',
      'fullServiceAfter',
      'refusedWhileClosed',
    ],
  },
  overload: {
    ...ON_MODEL,
    title: 'overload',
    Model: OverloadModel,
    parameters: OVERLOAD,
    duration: OVERLOAD.duration,
    troubleAt: OVERLOAD.cutAt,
    returnsAt: OVERLOAD.restoredAt,
    phases: [
      [0, 'healthy'],
      [OVERLOAD.cutAt, `room for ${OVERLOAD.cutCapacity} calls a second, behind a queue`],
      [OVERLOAD.restoredAt, 'healthy again'],
    ],
    columns: [
      'usefulWork',
      'wastedCalls',
      'secondsLost',
      'successLatency',
      'fullServiceAfter',
      'refusedWhileClosed',
    ],
  },
};

const ON_SERVER = {
  ...SURGE,
  breakers: ['no breaker', 'opossum', 'cockatiel', 'ours', 'ours, adaptive'],
  together: 5,
  columns: [
    'capacityUsed',
    'failedCalls',
    'wastedCalls',
    'admittedLatency',
    'admittedLatencyP90',
    'opened',
    'refusedAfter',
  ],
};

const SURGE_MS = SURGE.returnsAt - SURGE.troubleAt;
const capacityOf = ({ connections, latency }) => (connections * SURGE_MS) / latency;
const answerAfter =
  ({ latency }) =>
  (_, response) =>
    setTimeout(() => response.end(), latency);

/** `capacity` is the calls that the server's settings allow in the whole surge. */
const SERVER_TRIALS = {
  limit_req: {
    ...ON_SERVER,
    title: "surge on nginx's limit_req",
    parameters: LIMIT_REQ,
    capacity: (LIMIT_REQ.rate * SURGE_MS) / 1000 + LIMIT_REQ.burst,
    driver: 'http',
    createServer: () => new NginxServer(limitReq(LIMIT_REQ), answerAfter(LIMIT_REQ)),
  },
  limit_conn: {
    ...ON_SERVER,
    title: "surge on nginx's limit_conn",
    parameters: LIMIT_CONN,
    capacity: capacityOf(LIMIT_CONN),
    driver: 'http',
    createServer: () => new NginxServer(limitConn(LIMIT_CONN), answerAfter(LIMIT_CONN)),
  },
  postgres: {
    ...ON_SERVER,
    title: 'surge on a Postgres pool',
    parameters: POSTGRES,
    capacity: capacityOf(POSTGRES),
    driver: 'pg',
    createServer: () => new PostgresServer(),
  },
};

export const TRIALS = { ...MODEL_TRIALS, ...SERVER_TRIALS };
