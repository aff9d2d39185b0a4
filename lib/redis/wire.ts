import { redactedLine } from '../errors/text.js';
import type {
  Action,
  Announcement,
  FleetAddress,
  FleetRecord,
  FleetReply,
  FleetRequest,
  Operation,
  Pool,
} from '../fleet/protocol.js';
import { addressOf, circuitId, keyOf, recordId } from './names.js';

// Turns the script's JSON, with Redis's timestamps, into the protocol's spans, and back.

/** Lua cannot tell an empty array from an empty object. */
type List<T> = Record<number, T>;

interface StoredRecord {
  id: string;
  generation: number;
  revision: number;
  state: string;
  forced: boolean;
  reason: string;
  since: number;
  openFor: number;
  failedProbes: number;
  control: number;
  controlledAt: number;
  watchUntil: number;
  probers: Record<string, { running: number; runningUntil: number; succeeded: number }>;
}

interface StoredPool {
  calls: number;
  failures: number;
  streak: number;
  buckets: List<{ at: number; calls: number; failures: number }>;
  witnesses: List<{ at: number; call: number; failure: number }>;
}

interface ScriptReply extends Pick<
  FleetReply,
  'born' | 'cursor' | 'more' | 'now' | 'pause' | 'revision' | 'unreadable'
> {
  actions: List<number>;
  denied: List<string>;
  writeError?: string;
  root?: StoredRecord;
  results: List<{
    record: StoredRecord;
    applied?: boolean;
    granted?: number;
    pool?: StoredPool;
    failingAlone?: number;
    quietFor?: number;
  }>;
  changes: List<StoredRecord>;
}

function toAction({ control, controlledAt, forced, state }: StoredRecord): Action | undefined {
  if (controlledAt === 0) return undefined;
  const force = state === 'open' ? 'force-open' : 'force-closed';
  return { control: forced ? force : 'reset', at: controlledAt, generation: control };
}

function toRecord(stored: StoredRecord, now: number, instance: string): FleetRecord {
  const othersProbes = Object.entries(stored.probers)
    .filter(([prober]) => prober !== instance)
    .reduce(
      (sum, [, prober]) =>
        sum + prober.succeeded + (prober.runningUntil > now ? prober.running : 0),
      0,
    );
  return {
    key: keyOf(stored.id),
    generation: stored.generation,
    revision: stored.revision,
    isOpen: stored.state === 'open',
    forced: stored.forced,
    reason: redactedLine(stored.reason, 400),
    age: Math.max(0, now - stored.since),
    // Never more than the interval, even if Redis's clock was set back.
    remaining: stored.openFor - Math.max(0, now - stored.since),
    failedProbes: stored.failedProbes,
    action: toAction(stored),
    watch: stored.watchUntil,
    watchRemaining: stored.watchUntil - now,
    othersProbes,
  };
}

function toPool(
  pool: StoredPool,
  now: number,
): Omit<Pool, 'failingAlone' | 'quietFor' | 'turnWait'> {
  return {
    failures: pool.failures,
    streak: pool.streak,
    buckets: Object.values(pool.buckets).map(({ at, calls, failures }) => ({
      age: now - at,
      calls,
      failures,
    })),
    witnesses: Object.values(pool.witnesses).map(({ at, call, failure }) => ({
      age: now - at,
      callsAgo: pool.calls - call,
      failuresAgo: pool.failures - failure,
    })),
  };
}

function toWire({ key, ...operation }: Operation): object {
  const wire = { ...operation, id: recordId(key) };
  // Redis's JSON parser refuses half a surrogate pair; UTF-8 replaces it.
  return wire.type === 'open' ? { ...wire, reason: Buffer.from(wire.reason).toString() } : wire;
}

export function encodeRequest(
  address: FleetAddress,
  request: FleetRequest,
  instance: string,
  channel: string,
): string {
  const operations = request.operations.map(toWire);
  return JSON.stringify({ ...request, operations, circuit: circuitId(address), instance, channel });
}

export function decodeReply(text: unknown, instance: string): FleetReply & { denied: string[] } {
  const reply = JSON.parse(String(text)) as ScriptReply;
  const { now, results, changes, root, writeError } = reply;
  return {
    ...reply,
    actions: Object.values(reply.actions),
    denied: Object.values(reply.denied),
    writeError: writeError && redactedLine(writeError),
    root: root && toRecord(root, now, instance),
    results: Object.values(results).map(
      ({ record, applied = false, granted = 0, pool, failingAlone = 0, quietFor = 0 }) => ({
        record: toRecord(record, now, instance),
        applied,
        granted,
        pool: pool && { ...toPool(pool, now), failingAlone, quietFor, turnWait: reply.pause },
      }),
    ),
    changes: Object.values(changes).map((record) => toRecord(record, now, instance)),
  };
}

/** Anyone can publish on a channel, so this gives `undefined` for what the script did not write. */
export function decodeAnnouncement(
  text: string,
  instance: string,
): (Announcement & { isIndexed: boolean }) | undefined {
  try {
    const message = JSON.parse(text) as {
      circuit: string;
      indexed?: boolean;
      now: number;
      record: StoredRecord;
    };
    const record = toRecord(message.record, message.now, instance);
    const { key, isOpen, forced, reason, action, ...numbers } = record;
    const { now, indexed } = message;
    const isSound =
      [now, action?.at ?? 0, action?.generation ?? 0, ...Object.values(numbers)].every(
        Number.isFinite,
      ) && typeof forced === 'boolean';
    return isSound
      ? { address: addressOf(message.circuit), record, now, isIndexed: indexed === true }
      : undefined;
  } catch {
    return undefined;
  }
}
