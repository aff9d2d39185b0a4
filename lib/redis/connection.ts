import type { Cancel, Runtime } from '../fleet/runtime.js';
import { type Client, duplicate, unpipelined } from './client.js';

/** How long ioredis gets, after reconnecting, to resend what was in flight. */
const RESEND_MS = 1000;
/** A client that was closed on purpose is most often followed by the application. */
const SHUTDOWN_MS = 1000;
/** A server that refuses connections must not hold up an exit. */
const SPARE_RETRIES = 1;

export interface ConnectionListener {
  ready(): void;
  lost(): void;
  /** The client has given up, or its owner has closed it. */
  ended(): void;
}

/** Our use of a client that we borrow and never close. */
export class Connection {
  private readonly commands: Client;
  private readonly inFlight = new Set<(error: Error) => void>();
  private readonly handlers: [string, () => void][];
  private cancelResend: Cancel | undefined;
  private cancelLoss: Cancel | undefined;
  private isFinishing = false;
  /** For the last news, when the client is closed or has yet to connect. */
  private spare: Client | undefined;

  constructor(
    private readonly client: Client,
    private readonly runtime: Runtime,
    private readonly listener: ConnectionListener,
  ) {
    this.commands = unpipelined(client);
    this.handlers = Object.entries({
      ready: this.onReady.bind(this),
      close: this.onClose.bind(this),
      end: listener.ended.bind(listener),
    });
  }

  get isReady(): boolean {
    return this.client.status === 'ready' || this.needsSpare;
  }

  private get needsSpare(): boolean {
    return this.isFinishing && !['ready', 'wait'].includes(this.client.status);
  }

  open(): void {
    for (const [event, handler] of this.handlers) this.client.on(event, handler);
    if (this.isReady) this.onReady();
  }

  /** Hands the command to the client before it returns. */
  ask<T>(command: (client: Client) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.inFlight.add(reject);
      this.run(command)
        .finally(() => this.inFlight.delete(reject))
        .then(resolve, reject);
    });
  }

  wake(): void {
    // Not earlier: a lazy client's owner may mean to connect it, and a second connect() throws.
    if (this.client.status === 'wait') this.client.connect().catch(() => undefined);
    else if (['reconnecting', 'end'].includes(this.client.status)) this.listener.lost();
  }

  finish(): boolean {
    this.isFinishing = true;
    // What the client holds would wait for a connection that may never come back.
    if (this.needsSpare) this.abandon([...this.inFlight]);
    return this.needsSpare;
  }

  close(): void {
    for (const [event, handler] of this.handlers) this.client.off(event, handler);
    this.isFinishing = false;
    this.cancelResend?.();
    this.cancelLoss?.();
    this.spare?.disconnect();
    this.abandon([...this.inFlight]);
  }

  private async run<T>(command: (client: Client) => Promise<T>): Promise<T> {
    if (!this.needsSpare) {
      try {
        return await command(this.commands);
      } catch (error) {
        // A client that has quit still calls itself ready for a moment.
        if (!this.isFinishing || !/connection is closed/i.test(String(error))) throw error;
      }
    }
    return command((this.spare ??= duplicate(this.client, SPARE_RETRIES)));
  }

  private onClose(): void {
    const { listener } = this;
    this.cancelLoss?.();
    if (this.client.status !== 'end') listener.lost();
    else this.cancelLoss = this.runtime.after(SHUTDOWN_MS, listener.lost.bind(listener));
  }

  private onReady(): void {
    this.cancelLoss?.();
    // With autoResendUnfulfilledCommands off, a command in flight at a disconnect never settles.
    this.cancelResend?.();
    if (this.inFlight.size > 0) {
      this.cancelResend = this.runtime.after(
        RESEND_MS,
        this.abandon.bind(this, [...this.inFlight]),
      );
    }
    this.listener.ready();
  }

  private abandon(rejecters: readonly ((error: Error) => void)[]): void {
    for (const reject of rejecters) {
      if (this.inFlight.delete(reject)) reject(new Error('the connection was lost'));
    }
  }
}
