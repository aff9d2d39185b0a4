import { once } from 'node:events';
import { get } from 'node:http';
import { Readable } from 'node:stream';

export async function* framesOf(response) {
  let text = '';
  for await (const chunk of response.body.pipeThrough(new TextDecoderStream())) {
    const messages = (text + chunk).split('\n\n');
    text = messages.pop()!;
    for (const message of messages) yield JSON.parse(message.slice('data: '.length));
  }
}

/** What a page that is opened now is sent. A cancelled `fetch` would leave a spare connection, which holds up the server's close. */
export async function firstFrame(page: string) {
  const [response] = await once(get(`${page}/api/events`, { agent: false }), 'response');
  const frames = framesOf({ body: Readable.toWeb(response) });
  const { value } = await frames.next();
  await frames.return(undefined);
  return value;
}
