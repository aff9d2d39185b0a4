import { show } from '../errors/text.js';

const MOST_LISTED = 30;

function editDistance(from: string, to: string): number {
  let row = Array.from({ length: to.length + 1 }, (_, index) => index);
  for (let i = 0; i < from.length; i++) {
    const next = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const replace = row[j] + (from[i] === to[j] ? 0 : 1);
      next.push(Math.min(replace, row[j + 1] + 1, next[j] + 1));
    }
    row = next;
  }
  return row[to.length];
}

/** A sentence that offers the nearest known word, or lists the known ones when none is near. */
export function suggest(word: string, known: readonly string[]): string {
  let nearest: string | undefined;
  let least = Math.min(4, Math.ceil(word.length / 2) + 1);
  for (const candidate of known) {
    if (Math.abs(candidate.length - word.length) >= least) continue;
    const distance = editDistance(word.toLowerCase(), candidate.toLowerCase());
    if (distance < least) [nearest, least] = [candidate, distance];
  }
  if (nearest !== undefined) return `Did you mean ${show(nearest)}?`;
  const listed = known.slice(0, MOST_LISTED).map(show).join(', ') || 'none';
  return `Known: ${listed}${known.length > MOST_LISTED ? ' and more' : ''}.`;
}
