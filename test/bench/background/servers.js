// Each subject has an allowance of its own, chosen by the request's path.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { PostgresServer, postgresUrl } from '../../support/postgres-server.js';
import { limitReq, NginxServer } from '../outage/nginx.js';
import { loadPg } from '../peers/index.js';

const LATENCY = 50;
const CONNECTIONS = 10;

class RateLimit extends NginxServer {
  static title = "nginx's limit_req";
  static capacity = 100;
  static latency = LATENCY;
  #isDown = false;

  constructor() {
    super(limitReq({ rate: RateLimit.capacity, burst: 20 }), (request, response) => {
      if (this.#isDown) request.socket.destroy();
      else setTimeout(() => response.end(), LATENCY);
    });
  }

  goDown = () => void (this.#isDown = true);
  comeBack = () => void (this.#isDown = false);
}

/** A service stands in front of the pool, so that several instances can share it. */
class Pool {
  static title = 'a Postgres pool';
  static capacity = (1000 * CONNECTIONS) / LATENCY;
  static latency = LATENCY;
  port = 0;
  #postgres = new PostgresServer();
  #pools = new Map();
  #service;

  async start() {
    const pg = await loadPg();
    const connectionString = postgresUrl((await this.#postgres.start()).port);
    const open = () => new pg.Pool({ connectionString, max: CONNECTIONS }).on('error', () => {});
    this.#service = createServer({ keepAliveTimeout: 0 }, ({ url }, response) => {
      if (!this.#pools.has(url)) this.#pools.set(url, open());
      this.#pools
        .get(url)
        .query(`select pg_sleep(${LATENCY / 1000})`)
        .catch(() => (response.statusCode = 500))
        .then(() => response.end());
    });
    await once(this.#service.listen(0, '127.0.0.1'), 'listening');
    this.port = this.#service.address().port;
    return this;
  }

  goDown = () => this.#postgres.shutDown();
  comeBack = () => this.#postgres.start();

  async kill() {
    this.#service?.close();
    await this.#postgres.kill();
  }
}

export const SERVERS = { nginx: RateLimit, postgres: Pool };
