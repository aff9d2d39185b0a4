import type { Redis } from 'ioredis';
import { Instance } from './instance.js';
import { Network } from './network.js';
import { Timeline } from './timeline.js';

const BUSY = [undefined, undefined, 'eu'];
/** Calls read a key's record and so mend it, which keys with no calls must do without. */
export const TARGETS = [undefined, 'eu', 'idle', 'quiet', 'still'];
export const OPEN_INTERVAL = 1000;
const ACTIONS = ['forceOpen', 'forceClosed', 'reset'];

interface Action {
  by: Instance;
  key: string | undefined;
  action: string;
}

/** What each target shows once these actions, and no others, have been taken in this order. */
function outcomeOf(actions: Action[]) {
  const start = actions.findLastIndex(({ key }) => key === undefined);
  const whole = actions[start]?.action ?? 'reset';
  return TARGETS.map((target) => {
    if (whole !== 'reset') return whole;
    return actions.slice(start + 1).findLast(({ key }) => key === target)?.action ?? 'reset';
  });
}

/** Several instances, their dependency, an operator, and whatever goes wrong between them. */
export class World {
  readonly timeline: Timeline;
  readonly network: Network;
  readonly options;
  readonly story: string[] = [];
  isDown = false;
  /** It alone cannot reach the dependency. */
  cutOff: Instance | undefined;
  /** Calls of the whole circuit that reached the dependency. */
  reached = 0;
  countedFailures = 0;
  private readonly all: Instance[] = [];
  private readonly leaving = new Set<Instance>();
  private readonly actions: Action[] = [];

  constructor(seed: number, redis: Redis) {
    const { between, pick } = (this.timeline = new Timeline(seed));
    this.network = new Network(this.timeline, redis);
    this.options = {
      ...pick([
        { policy: 'max-fails', maxFails: 4 },
        { policy: 'max-consecutive-fails', maxFails: 3 },
        { policy: 'failure-rate', window: { calls: 40 }, minimumCalls: 4 },
        { policy: 'failure-rate', window: { duration: '5s' }, minimumCalls: 4 },
      ]),
      openInterval: OPEN_INTERVAL,
      probeLease: 1500,
      halfOpenCalls: between(1, 2),
      quorum: seed % 2 === 0 ? undefined : between(1, 2),
    };
    for (let count = between(3, 5); count > 0; count--) this.start();
  }

  get instances() {
    return this.all.filter((instance) => instance.isAlive && !this.leaving.has(instance));
  }

  start(hasTraffic = true) {
    const { after, between, pick } = this.timeline;
    const instance = new Instance(`i${this.all.length}`, this.network, this.options);
    this.all.push(instance);
    const call = () => {
      if (!instance.isAlive || this.leaving.has(instance)) return;
      const key = pick(BUSY);
      instance
        .at(key)
        .execute(() => this.callDependency(instance, key))
        .catch(String);
      if (this.timeline.chance(0.2)) {
        this.countedFailures++;
        instance.counted.execute(() => Promise.reject(new Error('down'))).catch(String);
      }
      after(between(40, 200), call);
    };
    if (hasTraffic) after(between(1, 100), call);
    return instance;
  }

  /** One thing goes wrong, or the operator acts. */
  async disturb() {
    const { after, between, pick } = this.timeline;
    const { store } = this.network;
    const instance = pick(this.instances);
    const reconnectAll = () => {
      // A cluster's failover leaves the client connected.
      if (this.timeline.chance(0.5)) return;
      for (const { client } of this.instances) {
        client.setConnected(false);
        after(between(10, 500), () => client.setConnected(true));
      }
    };
    const events = {
      act: () => {
        const key = pick(TARGETS);
        // A forced circuit hides its keys.
        const prefersReset = key === undefined && this.timeline.chance(0.5);
        this.act(instance, key, prefersReset ? 'reset' : pick(ACTIONS));
      },
      dependency: () => (this.isDown = !this.isDown),
      partition() {
        instance.client.setConnected(false);
        after(between(100, 6000), () => instance.client.setConnected(true));
      },
      snapshot: () => store.snapshot(),
      rollBack: () => store.rollBack().then(reconnectAll),
      flush: () => store.flush(),
      evict: () => store.evict(),
      start: () => this.instances.length < 6 && this.start(),
      die: () => this.instances.length > 2 && instance.die(),
      close: () => {
        if (this.instances.length <= 2) return;
        this.leaving.add(instance);
        void instance.close();
      },
      ...(this.options.quorum === undefined && {
        cutOff: () => (this.cutOff = this.cutOff ? undefined : instance),
      }),
    };
    const name = pick([
      ...Object.keys(events),
      'act',
      'act',
      'act',
      'act',
      'act',
      'partition',
      'evict',
      'snapshot',
      'rollBack',
    ]);
    this.note(`${name} ${instance.name}`);
    await events[name]();
  }

  act(by: Instance, key: string | undefined, action: string) {
    // Only an instance that has read the store's clock well can date an action well.
    if (!by.client.answeredQuickly.has('sim:v1:{pay}:records')) return;
    if (key !== undefined && by.pay.snapshot().forced) return;
    this.note(`${action} of ${key ?? 'all'}`);
    by.at(key)[action]();
    this.actions.push({ by, key, action });
  }

  /** An action whose maker is gone may have been lost with it. Every other one must hold. */
  allowedOutcomes() {
    let histories: Action[][] = [[]];
    for (const action of this.actions) {
      const kept = histories.map((history) => [
        ...history.filter(({ key }) => action.key !== undefined && key !== action.key),
        action,
      ]);
      const all = this.instances.includes(action.by) ? kept : [...histories, ...kept];
      histories = [
        ...new Map(
          all.map((each) => [each.map((one) => this.actions.indexOf(one)).join(), each]),
        ).values(),
      ];
    }
    return [...new Set(histories.map((history) => outcomeOf(history).join()))];
  }

  /** The story, and what the living instances logged. */
  tell() {
    const logs = this.instances.flatMap(({ name, lines }) =>
      lines.map((line) => line.replace(' ', ` ${name}: `)),
    );
    return [
      JSON.stringify(this.options),
      ...[...this.story, ...logs].sort((a, b) => parseInt(a) - parseInt(b)),
    ].join('\n');
  }

  private note(line: string) {
    this.story.push(`${this.timeline.now} * ${line}`);
  }

  private callDependency(instance: Instance, key: string | undefined) {
    const isDown = this.isDown || instance === this.cutOff;
    if (key === undefined) this.reached++;
    return new Promise((resolve, reject) => {
      this.timeline.after(this.timeline.between(1, 30), () => {
        if (instance.isAlive) (isDown ? reject : resolve)(new Error('down'));
      });
    });
  }
}
