import { expect } from 'chai';
import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as turn } from 'node:timers/promises';
import { fails, newClient, record, times, until } from '../../support/client.js';
import { answer, inTurn, serve } from '../../support/servers.js';

const EVENTS = { 'content-type': 'text/event-stream' };
const cutAfter = (text) => (request, response) =>
  response.writeHead(200, EVENTS).write(text, () => setTimeout(() => request.socket.destroy(), 10));

async function collect(events, into = []) {
  for await (const event of events) into.push(event);
  return into;
}

describe('sse', () => {
  for (const lineEnd of ['\n', '\r\n', '\r']) {
    it(`reads events that are split at every byte, with ${JSON.stringify(lineEnd)}`, async () => {
      const text =
        '\ufeff: hello\n\ndata: é😀\ndata:\ndata:  b\n\nevent: delta\nid: 7\ndata: {}\n\nretry: 5\n\ndata: [DONE]\n\n';
      const site = await serve(async (_request, response) => {
        response.writeHead(200, EVENTS);
        for (const byte of Buffer.from(text.replaceAll('\n', lineEnd)))
          await turn(response.write(Buffer.of(byte)));
        response.end();
      });
      expect(await collect(newClient().sse(site.url, { json: {} }))).to.deep.equal([
        { event: 'message', data: 'é😀\n\n b', id: undefined },
        { event: 'delta', data: '{}', id: '7' },
        { event: 'message', data: '[DONE]', id: '7' },
      ]);
      expect([site.seen[0].method, site.seen[0].headers.accept]).to.deep.equal(['POST', 'text/event-stream']);
    });
  }

  it('goes on after each cut of a GET, as one request, for as long as events come', async () => {
    const cuts = times(5, (index) => cutAfter(`id: é${index}\ndata: ${index}\n\nid: lost\ndata: half`));
    const site = await serve(inTurn(...cuts, answer(503), answer(200, EVENTS, 'data: 5\n\n')));
    const client = newClient({
      retry: { delay: 0 },
      cache: true,
      interceptors: [(_request, next) => next()],
      auth: { bearer: () => 'a' },
    });
    const endings = record(client, ['response', 'error', 'cancel']);
    expect((await collect(client.sse(site.url))).map(({ data }) => data).join('')).to.equal('012345');
    const ids = site.seen.map(({ headers }) =>
      Buffer.from(headers['last-event-id'] ?? '', 'latin1').toString(),
    );
    expect([ids.join(), endings]).to.deep.equal([',é0,é1,é2,é3,é4,é4', ['response']]);
  });

  for (const [what, options, tries] of [
    ['without retry', {}, 1],
    ['of a POST', { method: 'POST', retry: { delay: 0, methods: ['POST'] } }, 1],
    ['that keeps coming with no event', { retry: { delay: 0 } }, 3],
  ]) {
    it(`throws at a cut ${what}, after the events that came`, async () => {
      const site = await serve(inTurn(cutAfter('id: 1\ndata: a\n\n'), cutAfter(': none\n\n')));
      const events = [];
      await fails(collect(newClient().sse(site.url, options), events), 'CONNECTION_LOST');
      expect([events.length, site.seen.length]).to.deep.equal([1, tries]);
    });
  }

  it('throws for a status from 400 up, for another type and for too long an event, and ends at a 204', async () => {
    const { url } = await serve(
      inTurn(
        answer(429, {}, 'why'),
        answer(200, { 'content-type': 'text/html' }),
        answer(200, EVENTS, `data: ${'a'.repeat(17 * 2 ** 20)}`),
        answer(204),
      ),
    );
    const client = newClient();
    expect((await fails(collect(client.sse(url)), 'HTTP_STATUS')).response.text()).to.equal('why');
    await fails(collect(client.sse(url)), 'INVALID_BODY', 'text/html');
    await fails(collect(client.sse(url)), 'RESPONSE_TOO_LARGE', 'an event');
    expect(await collect(client.sse(url))).to.deep.equal([]);
  });

  it('throws if the server refuses to go on', async () => {
    const { url } = await serve(inTurn(cutAfter('id: 1\ndata: a\n\n'), answer(404)));
    await fails(collect(newClient({ retry: { delay: 0 } }).sse(url)), 'HTTP_STATUS', '404');
  });

  it('frees its connection at a break or an abort', async () => {
    const site = await serve((_request, response) =>
      response.writeHead(200, EVENTS).write('data: a\n\ndata: b\n\n'),
    );
    const client = newClient({ retry: 2 });
    for await (const _ of client.sse(site.url)) break;
    const aborter = new AbortController();
    const events = client.sse(site.url, { signal: aborter.signal });
    await events.next();
    aborter.abort();
    await fails(events.next(), 'CANCELLED');
    await until(() => site.sockets.size === 0);
    expect(client.counts).to.deep.equal({ queued: 0, running: 0 });
  });

  it('holds the server back while its loop does not read', async () => {
    let written = 0;
    const site = await serve((_request, response) => {
      const write = (error?) =>
        error || response.destroyed || (written++, response.write(`data: ${'a'.repeat(65_536)}\n\n`, write));
      response.writeHead(200, EVENTS);
      write();
    });
    const events = newClient().sse(site.url);
    await events.next();
    let [last, calm] = [0, 0];
    await until(() => (calm = written === last ? calm + 1 : ((last = written), 0)) > 20 || written > 1000);
    expect(written).to.be.below(1000);
    await events.return();
  });

  it('does not begin again a stream that has no ids, and counts tries that bring no new id', async () => {
    const client = newClient({ retry: { limit: 2, delay: 0 } });
    for (const [text, count] of [
      ['data: a\n\n', 1],
      ['id: 1\ndata: a\n\n', 3],
    ]) {
      const site = await serve(cutAfter(text));
      const events = [];
      await fails(collect(client.sse(site.url), events), 'CONNECTION_LOST');
      expect(events).to.have.length(count);
    }
  });

  it('has the options and the async context of its call', async () => {
    const site = await serve(({ headers }, response) =>
      response.writeHead(200, EVENTS).end(`data: ${headers.authorization} ${headers.x}\n\n`),
    );
    const user = new AsyncLocalStorage();
    const client = newClient({ auth: { bearer: () => user.getStore(), keep: false } });
    const headers = { x: '1' };
    const events = user.run('A', () => client.sse(site.url, { headers }));
    headers.x = '2';
    expect((await user.run('Z', () => collect(events)))[0].data).to.equal('Bearer A 1');
  });

  it('can be left while it waits for an event', async () => {
    const site = await serve((_request, response) => response.writeHead(200, EVENTS).write('data: a\n\n'));
    const client = newClient();
    const events = client.sse(site.url);
    await events.next();
    const pending = events.next();
    await events.return();
    expect([(await pending).done, client.counts.running]).to.deep.equal([true, 0]);
  });
});
