import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../../support/ports.js';
import { requireProgram } from '../../support/programs.js';
import { untilLogged } from '../../support/server-log.js';

/** By default these are in the system's folders, where only root may write. */
const TEMP_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

// Both limits count by path, so that each breaker has an allowance of its own.
export const limitReq = ({ rate, burst }) => `
  limit_req_zone $uri zone=paths:1m rate=${rate}r/s;
  limit_req zone=paths burst=${burst} nodelay;
  limit_req_status 429;
  limit_req_log_level info;`;

export const limitConn = ({ connections }) => `
  limit_conn_zone $uri zone=paths:1m;
  limit_conn paths ${connections};
  limit_conn_log_level info;`;

const configOf = (limit, port, upstreamPort) => `
daemon off;
pid nginx.pid;
error_log stderr notice;
events { worker_connections 1000; }
http {
  access_log off;
  ${TEMP_PATHS.map((name) => `${name}_temp_path ${name};`).join(' ')}
  ${limit}
  upstream service { server 127.0.0.1:${upstreamPort}; keepalive 200; }
  server {
    listen 127.0.0.1:${port};
    location / {
      proxy_pass http://service;
      proxy_http_version 1.1;
      proxy_set_header Connection "";
    }
  }
}`;

/** A real nginx on a free loopback port, which holds a limit in front of the handler `serve`. */
export class NginxServer {
  port = 0;
  #limit;
  #upstream;
  #process;

  constructor(limit, serve) {
    this.#limit = limit;
    // Only nginx closes idle connections, so that it never sends a request down a closing one.
    this.#upstream = createServer({ keepAliveTimeout: 0 }, serve);
  }

  async start() {
    const program = requireProgram('nginx');
    this.port = await freePort();
    await once(this.#upstream.listen(0, '127.0.0.1'), 'listening');
    const folder = mkdtempSync(join(tmpdir(), 'nginx-'));
    const config = configOf(this.#limit, this.port, this.#upstream.address().port);
    writeFileSync(join(folder, 'nginx.conf'), config);
    const child = (this.#process = spawn(program, ['-p', folder, '-c', 'nginx.conf']));
    child.on('exit', () => rmSync(folder, { recursive: true, force: true }));
    await untilLogged(child, child.stderr, /start worker process \d/);
    return this;
  }

  async kill() {
    // SIGKILL would leave its worker running.
    if (this.#process?.kill('SIGTERM')) await once(this.#process, 'exit');
    this.#upstream.close();
  }
}
