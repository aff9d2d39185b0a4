import { execFileSync } from 'node:child_process';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';

// In the environment, so that they also reach the installs that npm and `nest new` start.
export const NPM_ENVIRONMENT = {
  ...process.env,
  NO_COLOR: '1',
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_loglevel: 'error',
  npm_config_yes: 'true',
};

/** Packs the present build into an empty folder. Another build would take dist/ from under other tests. */
export function pack(folder: string) {
  execFileSync('npm', ['pack', '--ignore-scripts', '--pack-destination', folder], {
    env: NPM_ENVIRONMENT,
  });
  return join(folder, readdirSync(folder)[0]);
}
