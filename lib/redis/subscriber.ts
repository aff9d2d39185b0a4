import { type Client, duplicate } from './client.js';

export interface SubscriberListener {
  heard(text: string): void;
  subscribed(): void;
  denied(error: unknown): void;
}

/** Listens on a connection of its own, since a subscribed RESP2 connection takes no other command. */
export class Subscriber {
  isSubscribed = false;
  private readonly connection: Client;

  constructor(client: Client, channel: string, listener: SubscriberListener) {
    const connection = (this.connection = duplicate(client));
    connection.on('message', (_channel: string, text: string) => {
      listener.heard(text);
    });
    connection.on('close', () => (this.isSubscribed = false));
    connection.on('ready', () => {
      connection.subscribe(channel).then(
        () => {
          this.isSubscribed = true;
          listener.subscribed();
        },
        (error: unknown) => {
          if (/NOPERM|unknown command/i.test(String(error))) listener.denied(error);
        },
      );
    });
  }

  close(): void {
    this.connection.disconnect();
  }
}
