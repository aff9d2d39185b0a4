import { optionsInForce } from '../options/in-force.js';
import type { Settings } from '../options/settings.js';
import type { OptionTexts } from './frame.js';

const DURATIONS = new Set([
  'window.duration',
  'slowCallDuration',
  'timeout',
  'idleTimeout',
  'queueTimeout',
  'openInterval',
  'backoff.max',
  'probeLease',
  'rampUp',
]);

const known = new WeakMap<Settings, OptionTexts>();

/** Never rounded, and in a form that the option would accept. */
function durationText(milliseconds: number): string {
  if (milliseconds > 0 && milliseconds % 60_000 === 0) return `${milliseconds / 60_000}m`;
  return milliseconds % 1000 === 0 ? `${milliseconds / 1000}s` : `${milliseconds}ms`;
}

function entriesOf(options: object, prefix = ''): [string, string][] {
  return Object.entries(options).flatMap(([field, value]: [string, unknown]) => {
    const name = prefix + field;
    // A function's source may hold secrets.
    if (typeof value === 'function') return [[name, 'custom']];
    if (typeof value === 'object' && value !== null) return entriesOf(value, `${name}.`);
    if (value === undefined) return [];
    const plain = value as string | number | boolean;
    return [[name, DURATIONS.has(name) ? durationText(Number(plain)) : String(plain)]];
  });
}

export function optionTexts(settings: Settings): OptionTexts {
  let texts = known.get(settings);
  if (texts === undefined) {
    // A `quorum` of 1 is not the same as none.
    const quorum = settings.alwaysFollows ? settings.quorum : undefined;
    texts = Object.fromEntries(entriesOf({ ...optionsInForce(settings), quorum }));
    known.set(settings, texts);
  }
  return texts;
}

/** What more than half of the circuits have. */
export function commonTo(all: readonly OptionTexts[]): OptionTexts {
  const counts: Partial<Record<string, Map<string, number>>> = {};
  const common: Record<string, string> = {};
  for (const texts of all) {
    for (const name of Object.keys(texts)) {
      const byText = (counts[name] ??= new Map<string, number>());
      const count = (byText.get(texts[name]) ?? 0) + 1;
      byText.set(texts[name], count);
      if (count > all.length / 2) common[name] = texts[name];
    }
  }
  return common;
}

export function differences(own: OptionTexts, common: OptionTexts): OptionTexts | undefined {
  let differing: Record<string, string> | undefined;
  for (const name of Object.keys(common)) if (!(name in own)) (differing ??= {})[name] = '';
  for (const name of Object.keys(own)) {
    if (own[name] !== common[name]) (differing ??= {})[name] = own[name];
  }
  return differing;
}
