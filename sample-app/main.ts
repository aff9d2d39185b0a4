import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
import { Config } from './config.js';
import { DependencyServer } from './dependency/dependency-server.js';
import { instructions } from './instructions.js';

function fail(message: string): never {
  console.error(message);
  process.exit(1);
}

const port = (process.env.PORT ?? '').trim() || '3000';
if (!/^\d+$/.test(port) || Number(port) > 65535) {
  fail(`PORT cannot be ${JSON.stringify(port)}. Give a number from 0 to 65535.`);
}

const dependency = await new DependencyServer().start();
const config = new Config(dependency.url, process.env.REDIS_URL);
// Nest's start-up lines would bury the instructions below.
const app = await NestFactory.create(AppModule.of(config), { logger: ['error', 'warn'] });
await app.listen(Number(port), '127.0.0.1').catch((error: unknown) => {
  fail(`Cannot listen on port ${port} (${String(error)}). Choose another: PORT=3001 npm start`);
});
app.useLogger(['error', 'warn', 'log']);
app.enableShutdownHooks();

console.log(instructions(await app.getUrl(), dependency.url));
