import type { Bookmark } from '../fleet/protocol.js';
import type { Client } from './client.js';
import { circuitId, redisKeys } from './names.js';

/** The index's field that changes with every other. No circuit's id has this character. */
const VERSION = '*';
/** Each key that a poll looks for costs Redis time, so many take turns. */
const MOST_COUNTED = 20;

/** Runs a command on the client, and rejects if the connection is lost with it in flight. */
export type Ask = <T>(command: (client: Client) => Promise<T>) => Promise<T>;

/** Finds the circuits that have changed, without running a script. */
export class Glance {
  private revisions = new Map<string, string>();
  private turn = 0;

  constructor(
    private readonly ask: Ask,
    private readonly prefix: string,
  ) {}

  /** One command for each circuit. */
  oneByOne(bookmarks: readonly Bookmark[]): Promise<boolean>[] {
    return bookmarks.map((bookmark) => this.hasMoved(bookmark).catch(() => true));
  }

  /** Three commands for all of them, and a fourth when any has changed. */
  byIndex(
    bookmarks: readonly Bookmark[],
    index: string,
    onError: (error: unknown) => void,
  ): Promise<boolean>[] {
    const changes = this.readIndex(bookmarks, index).catch((error: unknown) => {
      onError(error);
      return this.oneByOne(bookmarks);
    });
    return bookmarks.map(async (_, position) => (await changes)[position]);
  }

  private async readIndex(bookmarks: readonly Bookmark[], index: string): Promise<boolean[]> {
    const precious = bookmarks.filter(({ revision, isPrecious }) => isPrecious && revision !== 0);
    const start = (this.turn % Math.ceil(precious.length / MOST_COUNTED)) * MOST_COUNTED;
    const counted = precious.slice(start, start + MOST_COUNTED);
    const stored = counted.map((each) => this.recordsOf(each));
    // Instances of 0.1.0 do not keep the index, so one circuit in turn is looked at directly.
    const sampled = bookmarks[this.turn++ % bookmarks.length];
    const [version, found, hasSampledMoved] = await Promise.all([
      this.ask((client) => client.hget(index, VERSION)),
      // An eviction leaves no trace in the index.
      stored.length > 0 ? this.ask((client) => client.exists(stored)) : 0,
      this.hasMoved(sampled).catch(() => true),
    ]);
    if ((version ?? undefined) !== this.revisions.get(VERSION)) {
      this.revisions = new Map(Object.entries(await this.ask((client) => client.hgetall(index))));
    }
    return bookmarks.map(
      (bookmark) =>
        Number(this.revisions.get(circuitId(bookmark.address)) ?? 0) !== bookmark.revision ||
        (bookmark === sampled && hasSampledMoved) ||
        (Number(found) !== stored.length && counted.includes(bookmark)),
    );
  }

  private async hasMoved(bookmark: Bookmark): Promise<boolean> {
    const revision = await this.ask((client) => client.hget(this.recordsOf(bookmark), 'revision'));
    return Number(revision ?? 0) !== bookmark.revision;
  }

  private recordsOf({ address }: Bookmark): string {
    return redisKeys(this.prefix, address)[0];
  }
}
