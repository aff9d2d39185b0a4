import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { drive } from '../support/circuit.js';
import { serveDashboard } from './servers.js';

const JSON_TYPE = { 'content-type': 'application/json' };
const OPEN = '/circuits/api/circuits/pay/force-open';

const onFastify = (options, parser) => (app) => {
  const fastify = app.getHttpAdapter().getInstance();
  fastify.removeAllContentTypeParsers();
  fastify.addContentTypeParser('*', options, parser);
};
const asItIs = (_request, body, done) => done(null, body);

/** With `bodyParser: false`, and what the application has in its place. */
const PARSERS: [string, string, any?][] = [
  ['express', 'no parser'],
  ['express', 'a raw parser', (app) => app.useBodyParser('raw', { type: '*/*' })],
  ['express', 'a text parser', (app) => app.useBodyParser('text', { type: '*/*' })],
  ['express', 'a lax JSON parser', (app) => app.useBodyParser('json', { strict: false })],
  [
    'express',
    "a parser that skips JSON and leaves {}, as Express 4's do",
    (app) => app.use((request, _, next) => ((request.body = {}), next())),
  ],
  ...['fastify', 'fastify with HTTP/2'].flatMap((server): any => [
    [server, "Fastify's own parser"],
    [server, 'a raw parser', onFastify({ parseAs: 'buffer' }, asItIs)],
    [server, 'a text parser', onFastify({ parseAs: 'string' }, asItIs)],
    [server, 'a parser that hands on the stream', onFastify({}, asItIs)],
  ]),
];

const NOT_UNDERSTOOD = [
  '{"Key":"a"}',
  '{"key":"a","force":true}',
  '{"keys":["a"]}',
  '{"body":{"key":"a"}}',
  '{"__proto__":{"key":"a"}}',
  '{"key":null}',
  '{"key":1}',
  '{"key":["a"]}',
  '[]',
  '["a"]',
  '[{"key":"a"}]',
  'null',
  'false',
  '0',
  '""',
  '"a"',
  'key=a',
  '{"key":"a"',
  ' ',
];

async function start(server, settings = {}) {
  const context = await serveDashboard(server, settings);
  const pay = context.registry.get('pay');
  for (const key of ['a', 'é']) await drive(pay.for(key)).succeed();
  /** The status, and what was forced. */
  async function act(payload, query = '', headers = {}) {
    const { status } = await context.send(
      'POST',
      OPEN + query,
      { ...JSON_TYPE, ...headers },
      payload,
    );
    const circuits = { pay, a: pay.for('a'), é: pay.for('é') };
    const forced = pay.snapshot().forced
      ? ['pay']
      : Object.keys(circuits).filter((name) => circuits[name].snapshot().forced);
    for (const circuit of Object.values(circuits)) circuit.reset();
    return [status, ...forced];
  }
  return { ...context, act };
}

const whole = (text) => text;
const inChunks = (text) => [text.slice(0, 1), text.slice(1)];

describe.each([
  ['express', "Nest's parser", undefined, true],
  ['fastify', "Nest's parser", undefined, true],
  ...PARSERS.map(([server, name, prepare]) => [server, name, prepare, false]),
])('a control body on %s with %s', (server, _, prepare, bodyParser) => {
  it.each([whole, inChunks])('acts on what it names, and on nothing else (%o)', async (cut) => {
    const { act } = await start(server, { prepare, options: { bodyParser } });
    expect(await act(cut('{}'))).toEqual([200, 'pay']);
    expect(await act(cut('{ }\n'))).toEqual([200, 'pay']);
    expect(await act(cut('{"key":"a"}'))).toEqual([200, 'a']);
    expect(await act(cut('{"key":"é"}'))).toEqual([200, 'é']);
    expect(await act(cut('{"key":""}'))).toEqual([404]);
    for (const body of NOT_UNDERSTOOD) expect(await act(cut(body)), body).toEqual([400]);
  });

  it('is not understood when it was encoded twice', async () => {
    const { act } = await start(server, { prepare, options: { bodyParser } });
    expect(await act('"{}"')).toEqual([400]);
    expect(await act(JSON.stringify('{"key":"a"}'))).toEqual([400]);
  });
});

describe.each(['express', 'fastify'])('a key in the query on %s', (server) => {
  it('is not taken for the whole circuit', async () => {
    const { act } = await start(server);
    for (const query of ['?key=a', '?x=1&Key=a', '?key[]=a', '?keys=a', '?%6Bey=a']) {
      expect(await act('{}', query), query).toEqual([400]);
    }
  });

  it('can still be for a guard', async () => {
    const { act } = await start(server);
    expect(await act('{}', '?api_key=secret&keyId=1')).toEqual([200, 'pay']);
    expect(await act('{"key":"a"}', '?key=secret')).toEqual([200, 'a']);
    expect(await act('{}', '?key=secret')).toEqual([200, 'pay']);
  });
});

describe('a control body on Express', () => {
  const options = { bodyParser: false };

  it.each([true, false])('may be left out, with bodyParser %s', async (bodyParser) => {
    const { act } = await start('express', { options: { bodyParser } });
    expect(await act('')).toEqual([200, 'pay']);
    expect(await act('', '?key=a')).toEqual([400]);
  });

  it('that a middleware has used up counts only if it had no room for a key', async () => {
    const prepare = (app) => app.use((request, _, next) => request.on('end', next).resume());
    const { act, send } = await start('express', { options, prepare });
    expect(await act('{}')).toEqual([200, 'pay']);
    expect(await act(inChunks('{"key":"a"}'))).toEqual([400]);
    expect(JSON.parse((await send('POST', OPEN, JSON_TYPE, '{"key":"a"}')).text)).toMatchObject({
      statusCode: 400,
      message: expect.stringContaining('a middleware read it'),
    });
  });

  it('is refused, with no parser, when it is too large or compressed', async () => {
    const { act } = await start('express', { options });
    expect(await act(`{}${' '.repeat(200_000)}`)).toEqual([413]);
    expect(await act(gzipSync('{"key":"a"}'), '', { 'content-encoding': 'gzip' })).toEqual([400]);
  });

  it('changes nothing when the client leaves halfway', async () => {
    const errors: any[] = [];
    const { open, registry } = await start('express', {
      options,
      dashboard: { guards: [{ canActivate: () => (client.disconnect(), true) }] },
      prepare: (app) => app.useGlobalFilters({ catch: (error) => errors.push(error.status) }),
    });
    const client = open('POST', OPEN, JSON_TYPE);
    client.request.write('{}');
    await expect.poll(() => errors).toEqual([400]);
    expect(registry.get('pay').state).toBe('closed');
  });
});
