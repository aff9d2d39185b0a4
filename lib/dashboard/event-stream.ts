import type { Frame } from './frame.js';
import type { Monitor } from './monitor.js';
import type { Overview } from './overview.js';
import type { StreamClient } from './stream-client.js';

const TICK_MS = 250;
/** Without a change of state, a frame goes out every second. */
const TICKS_PER_FRAME = 4;
const MAX_STALLED_TICKS = 120;
const MAX_CLIENTS = 100;

interface Progress {
  stalledTicks: number;
  /** How much of the history the client has been sent. */
  position: number;
}

/**
 * Server-sent events for every open page. A client that has not taken the last frame gets no next
 * one, so it never holds more than one in memory.
 */
export class EventStream {
  private readonly clients = new Map<StreamClient, Progress>();
  private timer: NodeJS.Timeout | undefined;
  private ticksToFrame = TICKS_PER_FRAME;
  private closed = false;

  constructor(
    private readonly overview: Overview,
    private readonly monitor: Monitor,
  ) {}

  /** Takes the client's response over, or leaves it unanswered and returns false. */
  add(client: StreamClient): boolean {
    // The page keeps trying again, so its connection would never time out.
    if (this.closed) client.releaseConnection();
    if (this.closed || this.clients.size >= MAX_CLIENTS) return false;
    if (!client.open()) return true;
    this.clients.set(client, { stalledTicks: 0, position: this.monitor.position });
    client.onClose(() => {
      this.remove(client);
    });
    client.write(this.message());
    this.timer ??= setInterval(this.tick.bind(this), TICK_MS).unref();
    return true;
  }

  /** Sends the next frame early. */
  hurry(): void {
    this.ticksToFrame = 0;
  }

  close(): void {
    this.closed = true;
    for (const client of this.clients.keys()) {
      client.releaseConnection();
      this.drop(client);
    }
  }

  private drop(client: StreamClient): void {
    this.remove(client);
    client.end();
  }

  private remove(client: StreamClient): void {
    this.clients.delete(client);
    if (this.clients.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private message(position?: number): string {
    const frame: Frame = { ...this.overview.view(), history: this.monitor.historySince(position) };
    return `data: ${JSON.stringify(frame)}\n\n`;
  }

  private tick(): void {
    const isDue = --this.ticksToFrame <= 0;
    if (isDue) this.ticksToFrame = TICKS_PER_FRAME;
    // Clients that keep up are at one position, and share one message.
    const messages = new Map<number, string>();
    for (const [client, progress] of this.clients) {
      progress.stalledTicks = client.isStalled ? progress.stalledTicks + 1 : 0;
      if (client.isGone || progress.stalledTicks > MAX_STALLED_TICKS) {
        this.drop(client);
        continue;
      }
      if (!isDue || client.isStalled) continue;
      const message = messages.get(progress.position) ?? this.message(progress.position);
      messages.set(progress.position, message);
      progress.position = this.monitor.position;
      client.write(message);
    }
  }
}
