// The other side of the recipes, in a process of its own so that a test can kill it.
import 'reflect-metadata';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { Controller, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { EventPattern, MessagePattern, Transport } from '@nestjs/microservices';
import { serveWorker } from '../support/worker.js';

const received = [];
let unfinished = 0;
let mode = 'healthy';

async function answer(request, response) {
  unfinished++;
  response.on('close', () => unfinished--);
  received.push(`${request.method} ${request.url} ${await text(request)}`.trim());
  if (mode === 'hanging') return;
  response.writeHead(mode === 'failing' ? 503 : 200, {
    'Content-Type': 'application/json',
    ...(mode === 'failing' && { 'Retry-After': '30' }),
  });
  if (mode === 'endless') response.write('[');
  else response.end('["good"]');
}

class Orders {
  find(id) {
    received.push(`find ${id}`);
    return mode === 'hanging' ? new Promise(() => {}) : { id };
  }

  ordered(id) {
    received.push(id);
  }
}

class OrdersModule {}

function decorate(name, decorator) {
  decorator(Orders.prototype, name, Object.getOwnPropertyDescriptor(Orders.prototype, name));
}

serveWorker({
  async http(port) {
    await once(createServer(answer).listen(port, '127.0.0.1'), 'listening');
  },
  async microservice(port) {
    decorate('find', MessagePattern('order'));
    decorate('ordered', EventPattern('ordered'));
    Controller()(Orders);
    Module({ controllers: [Orders] })(OrdersModule);
    const settings = { transport: Transport.TCP, options: { host: '127.0.0.1', port } };
    const app = await NestFactory.createMicroservice(OrdersModule, { ...settings, logger: false });
    await app.listen();
  },
  become: (next) => void (mode = next),
  received: () => received,
  unfinished: () => unfinished,
});
