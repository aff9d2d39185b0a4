import { Controller, Get } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { CircuitBreaker } from 'nestjs-circuit-breaker';
import { serveWorker } from '../support/worker.js';
import { decorate, moduleOf } from './application.js';

let url;

serveWorker({
  async setUp(subject) {
    class Route {
      async get() {
        return { ok: true };
      }
    }
    const isGuarded = subject === 'decorated';
    Controller()(decorate(Route, 'get', isGuarded ? [Get(), CircuitBreaker()] : [Get()]));
    const module = moduleOf(
      isGuarded ? { controllers: [Route] } : { controllers: [Route], imports: [] },
    );
    const app = await NestFactory.create(module, { logger: false });
    await app.listen(0, '127.0.0.1');
    url = await app.getUrl();
  },
  url: () => url,
});
