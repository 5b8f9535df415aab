// Uses a little of everything, for a runtime or a bundle to be tried with. The servers are in another process.
import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { Form, MultiClient } from 'multiclient';

async function tour() {
  const { ca, http, https, http2 } = JSON.parse(process.env.SITES);
  const client = new MultiClient({ baseUrl: http, tls: { ca }, http2: true, timeout: 10_000 });
  const textOf = async (...request) => (await client.request(...request)).response.text();
  for (const site of [http, https, http2]) {
    const results = await client.all(Array.from({ length: 100 }, () => `${site}/moved`));
    assert.deepEqual(new Set(results.map(({ response }) => response.text())), new Set(['real']));
    assert.equal(results[0].response.httpVersion, site === http2 ? '2.0' : '1.1');
    assert.equal(await textOf(site, { body: Readable.from(['a', 'b']) }), 'realab');
    assert.equal((await textOf(`${site}/gzip`)).length, 2 ** 20);
    assert.equal((await (await client.fetch(`${site}/large`)).arrayBuffer()).byteLength, 2 ** 20);
    await assert.rejects(textOf(`${site}/never`, { timeout: 20 }), { code: 'TIMEOUT' });
  }
  assert.equal(await textOf('/korean'), '\ub620');
  assert.match(await textOf('/', { body: new Form().add('a', 'b', { filename: 'a.html' }) }), /text\/html/);
  await assert.rejects(textOf(https, { tls: {} }), { code: 'TLS_FAILED' });
  for (const tls of [{ servername: 'other.test' }, { checkServerIdentity: () => new Error('pin') }])
    await assert.rejects(textOf(https, { tls: { ca, ...tls } }), { code: 'TLS_FAILED' });
  await assert.rejects(textOf('/', { proxy: http.replace('http', 'socks5') }), /socks5 /i);
  await client.close();
  console.log('toured');
}

void tour();
