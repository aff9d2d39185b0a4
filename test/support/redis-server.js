// Plain JavaScript, so that the benchmarks can use it too.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { untilLogged } from './server-log.js';

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** A real redis-server on a free loopback port, which keeps nothing over a restart. */
export class RedisServer {
  port = 0;
  #flags;
  #config;
  #process;

  /** @param {string[]} flags */
  constructor(flags = [], config = '') {
    this.#config = config;
    this.#flags = flags;
  }

  async start() {
    this.port ||= await freePort();
    const folder = mkdtempSync(join(tmpdir(), 'redis-'));
    // A sentinel needs a file of its own.
    writeFileSync(join(folder, 'redis.conf'), this.#config);
    const flags = [
      'redis.conf',
      '--bind',
      '127.0.0.1',
      '--port',
      String(this.port),
      ...(this.#flags.includes('--sentinel') ? [] : ['--save', '']),
      ...this.#flags,
    ];
    const child = (this.#process = spawn('redis-server', flags, { cwd: folder }));
    child.on('exit', () => rmSync(folder, { recursive: true, force: true }));
    await untilLogged(child, child.stdout, /ready to accept|\+monitor/i);
    return this;
  }

  freeze() {
    this.#process.kill('SIGSTOP');
  }

  thaw() {
    this.#process.kill('SIGCONT');
  }

  async kill() {
    if (this.#process?.kill('SIGKILL')) await once(this.#process, 'exit');
  }
}
