import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir, userInfo } from 'node:os';
import { join } from 'node:path';
import { freePort } from '../support/network.js';
import { requireProgram } from '../support/programs.js';
import { untilLogged } from '../support/server-log.js';

/** MariaDB on loopback, with an empty database. It is slow to start, so share one in a file. */
export async function startMariadb() {
  const [program, install] = [requireProgram('mariadbd'), requireProgram('mariadb-install-db')];
  const data = mkdtempSync(join(tmpdir(), 'mariadb-'));
  const flags = [
    '--no-defaults',
    `--datadir=${data}`,
    `--user=${userInfo().username}`,
    '--innodb-log-file-size=4M',
  ];
  execFileSync(install, [...flags, '--auth-root-authentication-method=normal'], { stdio: 'pipe' });
  const port = await freePort();
  const address = ['--bind-address=127.0.0.1', `--port=${port}`, `--socket=${data}/socket`];
  const server = spawn(program, [...flags, ...address]);
  await untilLogged(server, server.stderr, /ready for connections/);
  return {
    url: `mysql://root@127.0.0.1:${port}/test`,
    async stop() {
      if (server.kill('SIGKILL')) await once(server, 'exit');
      rmSync(data, { recursive: true });
    },
  };
}
