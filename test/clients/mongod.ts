import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../support/network.js';
import { requireProgram } from '../support/programs.js';
import { untilLogged } from '../support/server-log.js';

/** MongoDB on loopback, with its fail points on. It is slow to start, so share one in a file. */
export async function startMongod() {
  const program = requireProgram('mongod');
  const data = mkdtempSync(join(tmpdir(), 'mongod-'));
  const port = await freePort();
  const server = spawn(program, [
    `--dbpath=${data}`,
    '--bind_ip=127.0.0.1',
    `--port=${port}`,
    '--nounixsocket',
    '--wiredTigerCacheSizeGB=0.25',
    '--setParameter=enableTestCommands=1',
  ]);
  await untilLogged(server, server.stdout, /Waiting for connections/);
  return {
    url: `mongodb://127.0.0.1:${port}/shop`,
    async stop() {
      if (server.kill('SIGKILL')) await once(server, 'exit');
      rmSync(data, { recursive: true });
    },
  };
}
