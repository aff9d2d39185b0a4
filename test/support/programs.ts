import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const debian = (name: string) => `apt-get install ${name}`;

// At the end of the PATH, since Valkey's package has a redis-server of its own.
const conda = (name: string) =>
  `micromamba create -p ~/${name} -c conda-forge ${name} && export PATH=$PATH:~/${name}/bin`;

/** The programs that tests need, and how to get each. */
const SOURCES = {
  'redis-server': debian('redis-server'),
  chromium: debian('chromium'),
  promtool: debian('prometheus'),
  initdb: debian('postgresql'),
  mariadbd: debian('mariadb-server'),
  'mariadb-install-db': debian('mariadb-server'),
  mongod: conda('mongodb'),
  'valkey-server': conda('valkey-server'),
};

export type Program = keyof typeof SOURCES;

/** Debian keeps these servers off a user's PATH, and Postgres in a folder for each version. */
function serverFolders() {
  const postgres = '/usr/lib/postgresql';
  const versions = existsSync(postgres) ? readdirSync(postgres) : [];
  return ['/usr/sbin', ...versions.map((version) => join(postgres, version, 'bin'))];
}

export function findProgram(name: Program) {
  return (process.env.PATH ?? '')
    .split(delimiter)
    .concat(serverFolders())
    .map((folder) => join(folder, name))
    .find((path) => existsSync(path));
}

export const describeMissing = (name: Program) =>
  `${name} is not on the PATH. To get it: ${SOURCES[name]}`;

export function requireProgram(name: Program) {
  const path = findProgram(name);
  if (!path) throw new Error(describeMissing(name));
  return path;
}
