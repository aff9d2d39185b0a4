import type { IncomingMessage } from 'node:http';
import { Controller, type OnModuleDestroy, Post, Req } from '@nestjs/common';

const EVERY_MS = 20;
/** In a second, 100 visitors look at the rates and 10 check out. */
const RATES_PER_ROUND = 2;
const ROUNDS_PER_CHECKOUT = 5;
const STOPS_AFTER_MINUTES = 10;

/** Plays the shop's customers, so that the dashboard has something to show. */
@Controller('traffic')
export class TrafficController implements OnModuleDestroy {
  private timer: NodeJS.Timeout | undefined;

  @Post('on')
  start(@Req() request: IncomingMessage): string {
    const shop = `http://127.0.0.1:${String(request.socket.localPort)}`;
    const end = Date.now() + STOPS_AFTER_MINUTES * 60_000;
    let round = 0;
    this.stop();
    this.timer = setInterval(() => {
      if (Date.now() > end) this.stop();
      const visits = Array.from({ length: RATES_PER_ROUND }, () => fetch(`${shop}/rates`));
      if (round++ % ROUNDS_PER_CHECKOUT === 0) {
        visits.push(fetch(`${shop}/checkout`, { method: 'POST' }));
      }
      void Promise.allSettled(visits.map(async (visit) => (await visit).text()));
    }, EVERY_MS);
    return `Traffic is on for ${STOPS_AFTER_MINUTES} minutes.\n`;
  }

  @Post('off')
  stop(): string {
    clearInterval(this.timer);
    return 'Traffic is off.\n';
  }

  onModuleDestroy(): void {
    this.stop();
  }
}
