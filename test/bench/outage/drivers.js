import { Agent, get } from 'node:http';
import { postgresUrl } from '../../support/postgres-server.js';
import { loadPg } from '../peers/index.js';
import { ConnectionPool } from './connection-pool.js';
import { POSTGRES } from './parameters.js';

/** Each opens one breaker's own connections to a dependency, with `request(signal)` and `close()`. */
export const DRIVERS = {
  model: ({ port }) => new ConnectionPool(port),

  http({ port, prefix }) {
    const agent = new Agent({ keepAlive: true });
    const request = (signal) =>
      new Promise((resolve, reject) => {
        get({ host: '127.0.0.1', port, path: `/${prefix}`, agent, signal }, (response) => {
          const status = response.statusCode;
          const fail = () => reject(Object.assign(new Error('Not served'), { status }));
          response.on('error', reject).on('end', status === 200 ? resolve : fail);
          response.resume();
        }).on('error', reject);
      });
    return { request, close: () => agent.destroy() };
  },

  async pg({ port }) {
    const { Pool } = await loadPg();
    const pool = new Pool({ connectionString: postgresUrl(port), max: POSTGRES.connections });
    return {
      // A query whose caller has left keeps its turn in the pool, and runs.
      ignoresSignal: true,
      request: () => pool.query(`select pg_sleep(${POSTGRES.latency / 1000})`),
      close: () => pool.end(),
    };
  },
};
