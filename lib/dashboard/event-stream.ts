import type { ServerResponse } from 'node:http';
import type { Frame } from './frame.js';
import type { History } from './history.js';
import type { Overview } from './overview.js';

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
  private readonly clients = new Map<ServerResponse, Progress>();
  private timer: NodeJS.Timeout | undefined;
  private ticksToFrame = TICKS_PER_FRAME;
  private closed = false;

  constructor(
    private readonly overview: Overview,
    private readonly history: History,
  ) {}

  get hasRoom(): boolean {
    return !this.closed && this.clients.size < MAX_CLIENTS;
  }

  add(response: ServerResponse): void {
    // Otherwise the ended stream's socket would idle on, and hold up the server's close.
    response.shouldKeepAlive = false;
    response.writeHead(200, {
      'Content-Type': 'text/event-stream; charset=utf-8',
      // These two keep compression middleware and nginx from buffering.
      'Cache-Control': 'no-store, no-transform',
      'X-Accel-Buffering': 'no',
    });
    // The client may have left while the guards ran.
    if (response.req.method === 'HEAD' || response.destroyed) {
      response.end();
      return;
    }
    this.clients.set(response, { stalledTicks: 0, position: this.history.position });
    response.on('close', () => {
      this.remove(response);
    });
    response.write(this.message());
    this.timer ??= setInterval(this.tick.bind(this), TICK_MS).unref();
  }

  /** Sends the next frame early. */
  hurry(): void {
    this.ticksToFrame = 0;
  }

  close(): void {
    this.closed = true;
    for (const client of this.clients.keys()) {
      this.remove(client);
      if (client.writableNeedDrain) client.destroy();
      else client.end();
    }
  }

  private remove(client: ServerResponse): void {
    this.clients.delete(client);
    if (this.clients.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private message(position?: number): string {
    const frame: Frame = { ...this.overview.view(), history: this.history.since(position) };
    return `data: ${JSON.stringify(frame)}\n\n`;
  }

  private tick(): void {
    const isDue = --this.ticksToFrame <= 0;
    if (isDue) this.ticksToFrame = TICKS_PER_FRAME;
    // Clients that keep up are at one position, and share one message.
    const messages = new Map<number, string>();
    for (const [client, progress] of this.clients) {
      if (client.writableNeedDrain) {
        if (++progress.stalledTicks > MAX_STALLED_TICKS) client.destroy();
        continue;
      }
      progress.stalledTicks = 0;
      if (!isDue) continue;
      const message = messages.get(progress.position) ?? this.message(progress.position);
      messages.set(progress.position, message);
      progress.position = this.history.position;
      client.write(message);
    }
  }
}
