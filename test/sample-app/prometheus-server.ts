import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { freePort } from '../support/ports.js';
import { untilLogged } from '../support/server-log.js';

/** A real Prometheus that scrapes these targets as one job. Gives a way to call its API. */
export async function startPrometheus(job: string, targets: string[]) {
  const address = `127.0.0.1:${await freePort()}`;
  const cwd = mkdtempSync(join(tmpdir(), 'prometheus-'));
  const config = {
    global: { scrape_interval: '500ms' },
    scrape_configs: [{ job_name: job, static_configs: [{ targets }] }],
  };
  writeFileSync(join(cwd, 'prometheus.yml'), JSON.stringify(config));
  const flags = [
    '--config.file=prometheus.yml',
    '--storage.tsdb.path=data',
    `--web.listen-address=${address}`,
  ];
  const server = spawn('prometheus', flags, { cwd });
  onTestFinished(async () => {
    if (server.kill('SIGKILL')) await once(server, 'exit');
    rmSync(cwd, { recursive: true });
  });
  await untilLogged(server, server.stderr, /Server is ready/);

  return async (path: string, parameters: Record<string, string>) => {
    const url = `http://${address}/api/v1/${path}?${new URLSearchParams(parameters)}`;
    const { data, error }: any = await (await fetch(url)).json();
    if (error) throw new Error(`${error} in ${JSON.stringify(parameters)}`);
    return data;
  };
}
