// Plain JavaScript, so that the benchmarks can use it too.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from './ports.js';
import { untilLogged } from './server-log.js';

/** With VALKEY set, every test of Redis runs on Valkey. */
export const REDIS_PROGRAM = process.env.VALKEY ? 'valkey-server' : 'redis-server';

/** A real Redis or Valkey on a free loopback port, which keeps nothing over a restart. */
export class RedisServer {
  port = 0;
  isFrozen = false;
  #flags;
  #config;
  #program;
  #process;

  /**
   * @param {string[]} flags
   * @param {string} program
   */
  constructor(flags = [], config = '', program = REDIS_PROGRAM) {
    this.#program = program;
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
    const child = (this.#process = spawn(this.#program, flags, { cwd: folder }));
    child.on('exit', () => rmSync(folder, { recursive: true, force: true }));
    await untilLogged(child, child.stdout, /ready to accept|\+monitor/i);
    return this;
  }

  freeze() {
    this.isFrozen = true;
    this.#process.kill('SIGSTOP');
  }

  thaw() {
    this.isFrozen = false;
    this.#process.kill('SIGCONT');
  }

  async kill() {
    this.isFrozen = false;
    if (this.#process?.kill('SIGKILL')) await once(this.#process, 'exit');
  }
}
