import type { Http2Session } from 'node:http2';

const LINGER_MS = 1000;

/** `session.closed` would not do: since Node 24, the server's close sets it too. */
const closing = new WeakSet<Http2Session>();

/** It has answered everything, or cannot even send its GOAWAY. */
function waitsForPeer(session: Http2Session): boolean {
  return session.destroyed || (session.state.outboundQueueSize ?? 0) > 0;
}

/**
 * Lets an HTTP/2 session answer its other requests, and closes it. Node would then wait for the peer
 * to close the socket, which a stalled one never does.
 */
export function closeSession(session: Http2Session | undefined): void {
  if (session === undefined || session.destroyed || closing.has(session)) return;
  closing.add(session);
  let timer: NodeJS.Timeout;
  // `session.socket` is a proxy without `destroy()`. What `once()` returns is the socket itself.
  const socket = session.socket.once('close', () => {
    clearTimeout(timer);
  });
  const check = (wasWaiting: boolean): void => {
    const isWaiting = waitsForPeer(session);
    if (wasWaiting && isWaiting) socket.destroy();
    else timer = setTimeout(check, LINGER_MS, isWaiting).unref();
  };
  session.close();
  check(false);
}
