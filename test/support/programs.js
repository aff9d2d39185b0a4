// Plain JavaScript, so that the benchmarks can use it too.
import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';

const debian = (name) => `apt-get install ${name}`;

// At the end of the PATH, since Valkey's package has a redis-server of its own.
const conda = (name) =>
  `micromamba create -p ~/${name} -c conda-forge ${name} && export PATH=$PATH:~/${name}/bin`;

/** The programs that tests need, and how to get each. */
const SOURCES = {
  'redis-server': debian('redis-server'),
  chromium: debian('chromium'),
  prometheus: debian('prometheus'),
  promtool: debian('prometheus'),
  initdb: debian('postgresql'),
  nginx: debian('nginx-light'),
  mariadbd: debian('mariadb-server'),
  'mariadb-install-db': debian('mariadb-server'),
  mongod: conda('mongodb'),
  'valkey-server': conda('valkey-server'),
};

/** @typedef {keyof typeof SOURCES} Program */

/** Debian keeps these servers off a user's PATH, and Postgres in a folder for each version. */
function serverFolders() {
  const postgres = '/usr/lib/postgresql';
  const versions = existsSync(postgres) ? readdirSync(postgres) : [];
  return ['/usr/sbin', ...versions.map((version) => join(postgres, version, 'bin'))];
}

/** @param {Program} name */
export function findProgram(name) {
  return (process.env.PATH ?? '')
    .split(delimiter)
    .concat(serverFolders())
    .map((folder) => join(folder, name))
    .find((path) => existsSync(path));
}

/** @param {Program} name */
export const describeMissing = (name) => `${name} is not on the PATH. To get it: ${SOURCES[name]}`;

/** @param {Program} name */
export function requireProgram(name) {
  const path = findProgram(name);
  if (!path) throw new Error(describeMissing(name));
  return path;
}
