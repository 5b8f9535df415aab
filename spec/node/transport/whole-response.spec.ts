import { expect } from 'chai';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Writable } from 'node:stream';
import { fails, newClient, textOf, until } from '../../support/client.js';
import { RAW_OK, serveRaw } from '../../support/servers.js';

async function traced(channel, listener, run) {
  subscribe(channel, listener);
  try {
    return await run();
  } finally {
    unsubscribe(channel, listener);
  }
}

describe('a response that arrives whole', () => {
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
