import { expect } from 'chai';
import { PassThrough } from 'node:stream';
import { fails, newClient, until } from '../../support/client.js';
import { answer, bodyOf, inTurn, serve } from '../../support/servers.js';

describe('responseBody', () => {
  it("'drop' counts the bytes, keeps none, and retries a body that breaks", async () => {
    const cut = (request, response) =>
      response.writeHead(200, { 'content-length': 9 }).write('half', () => request.socket.end());
    const { url } = await serve(inTurn(cut, answer(200, {}, 'whole')));
    const { response, stats } = await newClient().request(url, { responseBody: 'drop', retry: { delay: 0 } });
    expect([response.body.length, stats.bytesReceived, stats.attempts]).to.deep.equal([0, 9, 2]);
    await fails(newClient().request(url, { responseBody: 'drop', maxResponseSize: 4 }), 'RESPONSE_TOO_LARGE');
  });

  it("'skip' ends at the head, after any retry", async () => {
    const site = await serve(
      inTurn(answer(503), (_request, response) => response.writeHead(200, { a: 'b' }).write('endless')),
    );
    const { response } = await newClient().request(site.url, { responseBody: 'skip', retry: { delay: 0 } });
    expect([response.status, response.headers.a, response.body.length]).to.deep.equal([200, 'b', 0]);
    await until(() => site.sockets.size === 0);
  });

  it("'skip' does not cut an upload short", async () => {
    let uploaded;
    const { url } = await serve((request, response) => ((uploaded = bodyOf(request)), response.end('ok')));
    await newClient().request(url, { responseBody: 'skip', body: Buffer.alloc(5e6) });
    expect(await uploaded).to.have.length(5e6);
  });

  it('as a default gives way to a sink, and is refused beside one', async () => {
    const { url } = await serve();
    const sink = new PassThrough();
    const client = newClient({ responseBody: 'skip' });
    await client.request(url, { sink });
    expect([String(sink.read()), await (await client.fetch(url)).text()]).to.deep.equal(['ok', 'ok']);
    await fails(
      client.request(url, { sink: new PassThrough(), responseBody: 'drop' }),
      'INVALID_REQUEST',
      'responseBody',
    );
  });
});
