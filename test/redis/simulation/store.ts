import type { Redis } from 'ioredis';
import { SCRIPT } from '../../../lib/redis/script/exchange.js';
import type { Timeline } from './timeline.js';

/** Far ahead of the server's own clock, so that it expires nothing. */
const EPOCH = Date.UTC(2100, 0);

/** The real script, with virtual time for TIME and its announcements returned rather than published. */
const WRAPPED = `
local real, published = redis, {}
local redis = setmetatable({ pcall = function(name, ...)
  if name == 'TIME' then return { ARGV[2], ARGV[3] } end
  if name ~= 'PUBLISH' then return real.pcall(name, ...) end
  table.insert(published, (select(2, ...)))
  return 1
end }, { __index = real })
local result = (function() ${SCRIPT} end)()
return type(result) == 'table' and result or { result, unpack(published) }`;

export const COUNTED = 'sim:v1:{counted}:records';

/** A real Redis, which can be rolled back, flushed and partly evicted. */
export class Store {
  readonly violations: string[] = [];
  /** The requests whose failures the present data holds. */
  private counted = new Set<object>();
  private readonly snapshots: { dumps: [string, Buffer][]; counted: Set<object> }[] = [];
  private sha = '';

  constructor(
    private readonly redis: Redis,
    private readonly timeline: Timeline,
    private readonly publish: (message: string) => void,
  ) {}

  async execute(command: { name: string; args: any[] }) {
    const { name, args } = command;
    if (!name.startsWith('eval')) return this.redis[name](...args);
    this.sha ||= (await this.redis.script('LOAD', WRAPPED)) as string;
    const time = EPOCH + this.timeline.now;
    const before = args[2] === COUNTED ? await this.failures() : undefined;
    const { operations } = JSON.parse(args.at(-1));
    const acts = operations.some(({ type }) => type === 'control');
    const actedAt = acts ? await this.actionTimes(args[2]) : {};
    const clock = [Math.floor(time / 1000), Math.floor(time % 1000) * 1000];
    const [reply, ...published] = (await this.redis.call(
      'EVALSHA',
      this.sha,
      ...args.slice(1),
      ...clock,
    )) as string[];
    published.forEach(this.publish);
    if (before !== undefined && (await this.failures()) > before) {
      if (this.counted.has(command)) this.violations.push('a report was counted twice');
      this.counted.add(command);
    }
    if (acts) this.checkOrder(actedAt, await this.actionTimes(args[2]));
    this.checkGrants(operations, JSON.parse(reply));
    return reply;
  }

  async failures() {
    const pools = JSON.parse((await this.redis.hget(COUNTED, 'pool:circuit')) ?? '{}');
    return Object.values<any>(pools).reduce<number>((sum, { failures }) => sum + failures, 0);
  }

  /** Some record of the busy circuit is open, and not by force. */
  async hasOpening() {
    const fields = Object.entries(await this.redis.hgetall('sim:v1:{pay}:records'));
    const records = fields
      .filter(([name]) => name.startsWith('state:'))
      .map(([, json]) => JSON.parse(json));
    return records.some(({ state, forced }) => state === 'open' && !forced);
  }

  async snapshot() {
    const dumps: [string, Buffer][] = [];
    for (const key of await this.keys()) dumps.push([key, await this.redis.dumpBuffer(key)]);
    this.snapshots.push({ dumps, counted: new Set(this.counted) });
  }

  async rollBack() {
    if (this.snapshots.length === 0) return;
    const { dumps, counted } = this.timeline.pick(this.snapshots);
    await this.flush();
    for (const [key, dump] of dumps) await this.redis.restore(key, 0, dump);
    this.counted = new Set(counted);
  }

  async flush() {
    await this.redis.flushall();
    this.counted.clear();
  }

  async evict() {
    for (const key of await this.keys()) {
      if (!this.timeline.chance(0.4)) continue;
      await this.redis.del(key);
      if (key === COUNTED) this.counted.clear();
    }
  }

  private async keys() {
    return (await this.redis.keys('*')).sort();
  }

  private async actionTimes(key: string): Promise<Record<string, number | undefined>> {
    const records = Object.entries(await this.redis.hgetall(key)).filter(([name]) =>
      name.startsWith('state:'),
    );
    return Object.fromEntries(records.map(([name, json]) => [name, JSON.parse(json).controlledAt]));
  }

  /** Running instances would mend this, but the store must be right without them. */
  private checkOrder(before, after) {
    for (const [name, at] of Object.entries<number>(before)) {
      if (Math.max(after[name] ?? 0, after['state:circuit'] ?? 0) >= at) continue;
      this.violations.push(`an older action undid the one on ${name}`);
    }
  }

  private checkGrants(operations, { results, now }) {
    for (const [index, { granted, record }] of Object.values<any>(results).entries()) {
      if (!granted) continue;
      const taken = Object.values<any>(record.probers).reduce<number>(
        (sum, each) =>
          sum +
          each.succeeded +
          (each.runningUntil > now ? each.running : 0) +
          (each.reservedUntil > now ? each.reserved : 0),
        0,
      );
      if (taken > operations[index].limit) this.violations.push(`${taken} probe slots are out`);
    }
  }
}
