import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished } from 'vitest';
import { waitBy } from '../support/waiting.js';

export const MAIN = 'sample-app/dist/main.js';
export const VIRTUAL_TIME = ['--import', './test/sample-app/clock.js'];

export const post = (url) => fetch(url, { method: 'POST' });
export const json = async (url): Promise<any> => (await fetch(url)).json();

/** The first fetch of a process loads for a time that no clock of ours governs. */
export const warmUp = (shop) => post(`${shop}/checkout`);

export async function startSample(env = {}, execArgv: string[] = [], main = MAIN) {
  const child = fork(main, {
    execArgv,
    silent: true,
    env: { ...process.env, PORT: '0', REDIS_URL: '', ...env },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  let output = '';
  child.stdout!.on('data', (text) => (output += text));
  await expect.poll(() => output).toContain('mode/healthy');
  const shop = /Dashboard +(\S+)\/circuits/.exec(output)![1];
  return {
    child,
    shop,
    dependency: /Dependency +(\S+)/.exec(output)![1],
    circuit: async (name) =>
      (await json(`${shop}/circuits/api/circuits`)).find((each) => each.name === name),
  };
}

/** From now on, `eventually` and `during` pass the time of this shop, and of no other. */
export function passTimeOf({ child }: { child: ChildProcess }) {
  onTestFinished(waitBy((milliseconds) => (child.send(milliseconds), once(child, 'message'))));
}

export async function startInVirtualTime(env = {}) {
  const sample = await startSample(env, VIRTUAL_TIME);
  passTimeOf(sample);
  return sample;
}
