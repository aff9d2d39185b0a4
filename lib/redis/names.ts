import type { FleetAddress } from '../fleet/protocol.js';

const FORMAT = 'v1';
const ROOT_ID = 'circuit';
const KEY_ID = 'key:';
const OBSERVING = ':observing';

/** Unlike `encodeURIComponent`, this takes any string, half a surrogate pair included. */
function escapeText(text: string): string {
  return text.replace(/[^\w.-]/g, (char) => {
    const hex = char.charCodeAt(0).toString(16).toUpperCase();
    return hex.length > 2 ? `%u${hex.padStart(4, '0')}` : `%${hex.padStart(2, '0')}`;
  });
}

function unescapeText(text: string): string {
  return text.replace(/%(u[\dA-F]{4}|[\dA-F]{2})/g, (_, hex: string) =>
    String.fromCharCode(parseInt(hex.replace('u', ''), 16)),
  );
}

export function circuitId({ name, observing }: FleetAddress): string {
  return escapeText(name) + (observing ? OBSERVING : '');
}

export function addressOf(id: string): FleetAddress {
  return { name: unescapeText(id.replace(OBSERVING, '')), observing: id.endsWith(OBSERVING) };
}

export function recordId(key: string | undefined): string {
  return key === undefined ? ROOT_ID : KEY_ID + escapeText(key);
}

export function keyOf(id: string): string | undefined {
  return id === ROOT_ID ? undefined : unescapeText(id.slice(KEY_ID.length));
}

/** The braces keep a circuit's three keys in one cluster slot, as a script needs. */
export function redisKeys(prefix: string, address: FleetAddress): string[] {
  return ['records', 'changes', 'expiry'].map(
    (part) => `${prefix}:${FORMAT}:{${circuitId(address)}}:${part}`,
  );
}

/** Lists the revision of every circuit of a prefix. */
export function indexKey(prefix: string): string {
  return `${prefix}:${FORMAT}:index`;
}

/** Channels know neither databases nor ioredis's `keyPrefix`, so the name carries both. */
export function channelName(keyPrefix: string, prefix: string, database: number): string {
  return `${keyPrefix}${prefix}:${FORMAT}:announcements:${database}`;
}
