import type { IncomingMessage, ServerResponse } from 'node:http';
import { text } from 'node:stream/consumers';
import { httpServer } from '../support/network.js';

type Reply = number | 'hang' | 'reset' | 'endless' | ((response: ServerResponse) => void);

/** Gives the replies in turn, and then 200. */
export async function server(...replies: Reply[]) {
  const requests: { request: IncomingMessage; body: string; isClosed: boolean }[] = [];
  async function answer(request: IncomingMessage, response: ServerResponse) {
    const seen = { request, body: await text(request), isClosed: false };
    const reply = replies.shift() ?? 200;
    requests.push(seen);
    response.on('close', () => (seen.isClosed = true));
    if (typeof reply === 'function') reply(response);
    else if (reply === 'reset') response.destroy();
    else if (reply === 'endless') response.write('first');
    else if (reply !== 'hang') {
      response.writeHead(reply, { 'content-type': 'application/json' }).end(`{"status":${reply}}`);
    }
  }
  const origin = await httpServer((request, response) => void answer(request, response));
  return { host: new URL(origin).host, url: `${origin}/`, requests };
}
