import type { Frame } from '../frame.js';
import { PAGE_HEADER } from '../page-header.js';

const SILENCE_MS = 5000;
const RETRY_MS = 2000;

/** Relative to the page, for any prefix or proxy. The query goes along, for guards that read it. */
function urlOf(route: string): string {
  return `${location.origin}${location.pathname.replace(/\/+$/, '')}/api/${route}${location.search}`;
}

/** Reconnects by itself: `EventSource` gives up after an HTTP error, and never notices silence. */
export function listen(onFrame: (frame: Frame) => void, onLost: () => void): void {
  const source = new EventSource(urlOf('events'));
  const lose = (): void => {
    source.close();
    clearTimeout(watchdog);
    onLost();
    setTimeout(listen, RETRY_MS, onFrame, onLost);
  };
  let watchdog = setTimeout(lose, SILENCE_MS);
  source.addEventListener('error', lose);
  source.addEventListener('message', ({ data }: MessageEvent<string>) => {
    clearTimeout(watchdog);
    watchdog = setTimeout(lose, SILENCE_MS);
    onFrame(JSON.parse(data) as Frame);
  });
}

export async function post(action: string, name: string, key: string | undefined): Promise<void> {
  const response = await fetch(urlOf(`circuits/${encodeURIComponent(name)}/${action}`), {
    method: 'POST',
    headers: { 'Content-Type': 'application/json', [PAGE_HEADER]: '1' },
    // Under the page's no-referrer, some browsers would send Origin: null.
    referrerPolicy: 'strict-origin',
    body: JSON.stringify({ key }),
    signal: AbortSignal.timeout(SILENCE_MS),
  });
  if (!response.ok) throw new Error(`the server answered ${response.status}`);
}
