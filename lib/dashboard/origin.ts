import type { IncomingHttpHeaders } from 'node:http';
import { PAGE_HEADER } from './page-header.js';

/** Each proxy adds to the end of a list, so the first entry is what the browser asked for. */
function first(list: string | string[] | undefined): string | undefined {
  return list?.toString().split(',')[0].trim() || undefined;
}

function forwardedHosts(headers: IncomingHttpHeaders): string[] {
  const standard = /(?:^|;)\s*host="?([^";\s]+)/i.exec(first(headers.forwarded) ?? '')?.[1];
  return [first(headers['x-forwarded-host']), standard].filter((host) => host !== undefined);
}

/** Takes the origin's scheme for the default port, since TLS may have ended at a proxy. */
function isHostOf({ protocol, host }: URL, candidate: string): boolean {
  const url = `${protocol}//${candidate}`;
  return URL.canParse(url) && new URL(url).host === host;
}

/**
 * Whether a browser sent the request for a page of another site or, where it does not say, of
 * another origin. A page can write any header but
 * `Host`, `Origin` and `Sec-…`, so the others count only where its preflight would have been refused.
 */
export function isCrossOrigin(headers: IncomingHttpHeaders, isPreflightRefused: boolean): boolean {
  // Browsers send this to HTTPS and to localhost only.
  const site = headers['sec-fetch-site'];
  if (site !== undefined) return site === 'cross-site';
  if (headers.origin === undefined) return false;
  if (!URL.canParse(headers.origin)) return true;

  const origin = new URL(headers.origin);
  const host = first(headers[':authority'] ?? headers.host) ?? '';
  if (isHostOf(origin, host)) return false;
  if (!isPreflightRefused) return true;

  // A proxy may leave out the port, or say nothing at all. The page's word fills only such gaps,
  // since a proxy that answers preflights itself lets other pages say the same.
  const isPage = PAGE_HEADER in headers;
  const hosts = forwardedHosts(headers);
  if (hosts.length === 0 && isPage) return false;
  const port = isPage ? origin.port : (first(headers['x-forwarded-port']) ?? '');
  return !(hosts.length > 0 ? hosts : [host]).every(
    (each) => isHostOf(origin, each) || isHostOf(origin, `${each}:${port}`),
  );
}
