import { request, type ServerResponse } from 'node:http';
import { Controller } from '@nestjs/common';
import { ClientProxyFactory, GrpcMethod, Transport } from '@nestjs/microservices';
import { withDeadline } from 'nestjs-circuit-breaker';
import OpenAI from 'openai';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { none } from '../support/methods.js';
import { application, PLATFORMS, serve } from '../support/nest.js';
import { freePort, httpServer } from '../support/network.js';
import { recipe } from './recipe.js';

const event = (data) => `data: ${JSON.stringify(data)}\n\n`;
const token = (content) => event({ choices: [{ index: 0, delta: { content } }] });
const ROLE = event({ choices: [{ index: 0, delta: { role: 'assistant' } }] });
const ERROR = event({ error: { message: 'Overloaded', type: 'server_error' } });
const DONE = 'data: [DONE]\n\n';

/** A provider that sends these events, and then ends only after `DONE`. */
async function provider(...events: string[]) {
  const responses: ServerResponse[] = [];
  const baseURL = await httpServer((_, response) => {
    responses.push(response);
    response.writeHead(200, { 'content-type': 'text/event-stream' }).write(events.join(''));
    if (events.includes(DONE)) response.end();
  });
  return { responses, client: new OpenAI({ baseURL, apiKey: 'dummy' }) };
}

describe.each(PLATFORMS)('the recipe for a streaming model call, on %s,', (platform) => {
  async function chat(...events: string[]) {
    const { Models, Chat } = await recipe('A streaming model call');
    const [first, second] = [await provider(...events), await provider(token('spare'), DONE)];
    const providers = [
      Models,
      { provide: 'FIRST', useValue: first.client },
      { provide: 'SECOND', useValue: second.client },
    ];
    const { url, clock, registry } = await serve(platform, { providers, controllers: [Chat] });
    const seen = { text: '', hasEnded: false };
    const client = request(`${url}/chat?prompt=hi`, { agent: false }, (response) => {
      response.on('data', (chunk) => (seen.text += chunk)).on('end', () => (seen.hasEnded = true));
      response.on('error', vi.fn());
    });
    client.on('error', vi.fn()).end();
    const data = () => [...seen.text.matchAll(/^data: (.*)/gm)].map(([, line]) => line);
    await expect.poll(() => first.responses.length).toBe(1);
    return {
      client,
      clock,
      data,
      second,
      calls: () => registry.get('first').snapshot().calls,
      firstClosed: () => expect.poll(() => first.responses[0].closed).toBe(true),
      answer: () =>
        expect
          .poll(() => seen.hasEnded)
          .toBe(true)
          .then(data),
    };
  }

  it('relays a whole answer', async () => {
    const { answer, calls } = await chat(ROLE, token('one'), token('two'), DONE);
    expect([await answer(), calls()]).toEqual([['one', 'two'], { ...none, succeeded: 1 }]);
  });

  it('fails over when the first token does not come', async () => {
    const { answer, calls, clock, firstClosed } = await chat(ROLE);
    clock.advance(9999);
    expect(calls()).toEqual(none);
    clock.advance(1);
    expect([await answer(), calls().failed]).toEqual([['spare'], 1]);
    await firstClosed();
  });

  it('fails over on an error event inside a 200', async () => {
    const { answer, calls } = await chat(ROLE, ERROR);
    expect([await answer(), calls().failed]).toEqual([['spare'], 1]);
  });

  it('passes on an error event that follows a token', async () => {
    const { answer, calls, second } = await chat(token('one'), ERROR);
    expect([await answer(), calls().failed, second.responses]).toEqual([
      ['one', 'Internal server error'],
      1,
      [],
    ]);
  });

  it('ends an answer that stalls, and adds no second one', async () => {
    const { answer, data, calls, clock, second, firstClosed } = await chat(token('one'));
    await expect.poll(data).toEqual(['one']);
    clock.advance(5000);
    expect([await answer(), calls().failed, second.responses]).toEqual([
      ['one', 'A dependency timed out'],
      1,
      [],
    ]);
    await firstClosed();
  });

  it.each([
    [[ROLE], []],
    [[token('one')], ['one']],
  ])('aborts the request when the client leaves after %j', async (events, got) => {
    const { client, data, calls, second, firstClosed } = await chat(...events);
    await expect.poll(data).toEqual(got);
    client.destroy();
    await firstClosed();
    expect([calls(), second.responses]).toEqual([{ ...none, ignored: 1 }, []]);
  });
});

describe('the recipe for passing a deadline on', () => {
  it('sends it in a header, and ignores a header that is no number', async () => {
    const { send, Stock } = await recipe('Pass a deadline on');
    const { url } = await serve('express', { controllers: [Stock] });
    const ask = async (init?) => (await send(`${url}/stock`, init)).json();
    expect(await withDeadline(700, ask)).toEqual({ count: 3, millisecondsLeft: 700 });
    expect(await ask()).toEqual({ count: 3 });
    expect(await withDeadline(99, ask)).toMatchObject({ code: 'DEADLINE_EXCEEDED' });
    expect(
      await (await fetch(`${url}/stock`, { headers: { 'x-timeout-ms': 'x' } })).json(),
    ).toEqual({ count: 3 });
  });

  it("sends it as gRPC's deadline", async () => {
    const { buy } = await recipe('Pass a deadline on');
    const minutes: number[] = [];
    @Controller()
    class Shop {
      @GrpcMethod('Shop', 'Buy') buy(_order, _metadata, call) {
        minutes.push(Math.round((Number(call.getDeadline()) - Date.now()) / 60_000));
        return {};
      }
    }
    const protoPath = `${import.meta.dirname}/../nest/shop.proto`;
    const url = `127.0.0.1:${await freePort()}`;
    const options = {
      transport: Transport.GRPC,
      options: { package: 'shop', protoPath, url },
    } as const;
    const { module } = await application({ controllers: [Shop] });
    const server = module.createNestMicroservice({ ...options, logger: false });
    await server.listen();
    onTestFinished(() => server.close());
    const client = ClientProxyFactory.create(options);
    onTestFinished(() => client.close());
    const shop = client.getService('Shop');
    await withDeadline('1h', () => buy(shop, {}));
    await buy(shop, {});
    expect(minutes).toEqual([60, Infinity]);
  });
});
