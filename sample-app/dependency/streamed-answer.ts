import type { ServerResponse } from 'node:http';

const PIECES = ['Your order', 'left our warehouse', 'this morning', 'and arrives', 'on Friday.'];
const PIECES_BEFORE_STALL = 2;
const GAP_MS = 300;

/** Answers piece by piece, as a model does. One that stalls goes silent, and keeps its connection. */
export function streamAnswer(response: ServerResponse, stalls: boolean): void {
  const pieces = PIECES.slice(0, stalls ? PIECES_BEFORE_STALL : undefined);
  const timer = setInterval(() => {
    if (pieces.length > 0) response.write(pieces.shift());
    else if (!stalls) response.end();
  }, GAP_MS);
  response.on('close', () => {
    clearInterval(timer);
  });
}
