import { expect } from 'chai';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Writable } from 'node:stream';
import { ORDINARY_HEAD } from '../../src/http/repair-head.js';
import { readWhole } from '../../src/http/whole-response.js';
import { fails, newClient, textOf, until } from '../support/client.js';
import { RAW_OK, serveRaw } from '../support/servers.js';
import fc from 'fast-check';

async function traced(channel, listener, run) {
  subscribe(channel, listener);
  try {
    return await run();
  } finally {
    unsubscribe(channel, listener);
  }
}

const oneOf = (choices) => fc.constantFrom(...choices.split('|'));

// Xaa and Xba share a slot among the remembered names.
const field = fc
  .tuple(
    oneOf(
      'Xaa|Xba|xAA|1|Set-Cookie|ETag|Vary|constructor|__proto__|Connection|Proxy-Connection|Upgrade|Keep-Alive',
    ),
    oneOf('| | \t '),
    oneOf('|a|b: c|caf\xe9\xa0|a\tb|keep-alive|Keep-Alive|close|upgrade|timeout=9'),
    oneOf('||||||| '),
  )
  .map(([name, before, value, after]) => `${name}:${before}${value}${after}\r\n`);

const response = fc
  .tuple(
    fc.oneof(
      oneOf('1.1 200 OK|1.1 404 Not  Found '),
      oneOf('1.0 200 OK|1.1 200|1.1 200 |1.1 200  a|1.1 999 a|1.1 205 a'),
    ),
    fc.array(field, { maxLength: 4 }),
    oneOf('|ok|HTTP/1.1 200 OK\r\n\r\n'),
  )
  .map(([status, fields, body]) => ({
    head: `HTTP/${status}\r\n${fields.join('')}Content-Length: ${body.length}\r\n\r\n`,
    body,
  }));

describe('a response that arrives whole', () => {
  it('is read as undici reads it, and leaves its connection in the same state', async () => {
    let text;
    const { url } = await serveRaw((socket) => socket.write(text, 'latin1'));
    const client = newClient();
    const fetchTwice = async () => {
      client.closeIdleConnections();
      const outcomes = [...(await client.allSettled([url])), ...(await client.allSettled([url]))];
      return outcomes.map(({ response: got, error, stats }) => [
        error?.code ?? [got.status, got.statusText, got.httpVersion, Object.entries(got.headers), got.body],
        stats.bytesReceived,
        stats.reusedConnection,
      ]);
    };
    let taken = 0;
    const property = fc.asyncProperty(response, async ({ head, body }) => {
      text = head + body;
      if (ORDINARY_HEAD.test(head) && readWhole(head, Buffer.from(text, 'latin1'))) taken++;
      expect(await fetchTwice()).to.deep.equal(await traced('undici:request:headers', () => {}, fetchTwice));
    });
    await fc.assert(property, { seed: 1, numRuns: 500 });
    expect(taken).to.be.within(100, 400);
  });

  it("is shown as it came to whoever listens on undici's diagnostics channels", async () => {
    const { url } = await serveRaw(RAW_OK);
    const seen = [];
    const fetchOne = () => newClient().request(url);
    const onHead = ({ response: head }) => seen.push(head.statusCode, head.headers.join(': '));
    await traced('undici:request:headers', onHead, fetchOne);
    await traced('undici:request:bodyChunkReceived', ({ chunk }) => seen.push(String(chunk)), fetchOne);
    expect(seen).to.deep.equal([200, 'content-length: 2', 'ok']);
  });

  it("ends its connection's idle time when the server's Keep-Alive header says", async () => {
    const { url } = await serveRaw(RAW_OK.replace('\r\n', '\r\nKeep-Alive: timeout=1\r\n'));
    const client = newClient({ idleTimeout: 600_000 });
    await client.request(url);
    expect(client.connections.idle).to.equal(1);
    await until(() => client.connections.open === 0);
  });

  it('is no body for a HEAD request', async () => {
    const { url } = await serveRaw(RAW_OK);
    expect(await textOf(newClient().request(url, { method: 'HEAD' }))).to.equal('');
  });

  it('may be cancelled between its head and its end, which harms no later request', async () => {
    const { url } = await serveRaw(RAW_OK);
    const client = newClient({ maxConcurrency: 1 });
    const sink = () => (handle.cancel(), new Writable());
    const handle = client.request(url, { sink });
    const other = client.request(url, { onProgress: () => other.cancel() });
    await Promise.all([fails(handle, 'CANCELLED'), fails(other, 'CANCELLED')]);
    expect(await textOf(client.request(url))).to.equal('ok');
  });
});
