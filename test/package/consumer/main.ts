import { NestFactory } from '@nestjs/core';
import { firstValueFrom } from 'rxjs';
import { AppModule, Payments } from './app.js';

async function main(): Promise<void> {
  const app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  const url = await app.getUrl();
  const seen: unknown[] = [];
  for (let call = 0; call < 3; call++) {
    const { status, headers } = await fetch(`${url}/charge`);
    seen.push(status, headers.has('retry-after'));
  }
  const payments = app.get(Payments);
  seen.push(
    await (await fetch(`${url}/health`)).text(),
    await firstValueFrom(payments.rate()),
    await firstValueFrom(payments.ticker()),
    payments.cachedRate(),
  );
  console.log(JSON.stringify(seen));
  await app.close();
}

void main();
