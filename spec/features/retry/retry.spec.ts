import { expect } from 'chai';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { Agent } from 'undici';
import { readRetry } from '../../../src/features/retry/policy.js';
import { parseRetryAfter } from '../../../src/kernel/messages/retry-after.js';
import { retryDelay } from '../../../src/features/retry/delay.js';
import { fails, jsonOf, newClient, record, textOf, times } from '../../support/client.js';
import {
  answer,
  bodyOf,
  deadUrl,
  echo,
  hangUp,
  inTurn,
  never,
  ok,
  serve,
  serveTls,
} from '../../support/servers.js';

const QUICK = { limit: 3, delay: 1 };
const limited = (retryAfter) => answer(429, { 'retry-after': retryAfter });

describe('retrying', () => {
  it('is off by default', async () => {
    const site = await serve(limited('30'));
    const client = newClient();
    await client.request(site.url);
    expect((await client.request(site.url)).stats.attempts).to.equal(1);
  });

  it('gets past statuses, lost connections and timeouts, with an event for each', async () => {
    const site = await serve(inTurn(hangUp, answer(503), never, echo));
    const client = newClient({ retry: QUICK, timeout: 300 });
    const events = record(client, ['start', 'response', 'error']);
    client.on('retry', ({ attempt, error, response }) =>
      events.push(`${attempt} ${error?.code ?? response.status}`),
    );
    const handle = client.request(site.url, { method: 'PUT', body: 'data' });
    expect((await jsonOf(handle)).body).to.equal('data');
    expect(events).to.deep.equal(['start', '1 CONNECTION_LOST', '2 503', '3 TIMEOUT', 'response']);
    expect((await handle).stats).to.include({ attempts: 4, bytesSent: 16 });
  });

  it('leaves the last response or error standing', async () => {
    const site = await serve(inTurn(answer(500), answer(502, {}, 'last')));
    const client = newClient({ retry: QUICK });
    expect(await textOf(client.request(site.url))).to.equal('last');
    await fails(client.request(site.url, { failOnStatus: true }), 'HTTP_STATUS', '502');
    expect(site.seen).to.have.length(8);
    expect((await fails(client.request(await deadUrl()), 'CONNECT_FAILED')).stats.attempts).to.equal(4);
  });

  it('keeps to its methods and statuses, and skips errors that would only repeat', async () => {
    const attempts = async (url, options) =>
      (await newClient().allSettled([url], { retry: QUICK, ...options }))[0].stats.attempts;
    const [busy, teapot] = [await serve(answer(503)), await serve(answer(418))];
    expect(await attempts(busy.url, { method: 'POST' })).to.equal(1);
    expect(await attempts(busy.url, { method: 'POST', retry: { ...QUICK, methods: ['post'] } })).to.equal(4);
    expect(await attempts(teapot.url, {})).to.equal(1);
    expect(await attempts(teapot.url, { retry: { ...QUICK, statuses: [418] } })).to.equal(4);
    expect(await attempts((await serveTls()).url, {})).to.equal(1);
  });

  it('goes by the status and Retry-After of a response whose body fails', async () => {
    const client = newClient({ retry: QUICK });
    const garbled = await serve(inTurn(answer(503, { 'content-encoding': 'gzip' }, 'no gzip'), ok));
    expect(await textOf(client.request(garbled.url))).to.equal('ok');
    const cut = await serve((request, response) =>
      response.writeHead(429, { 'retry-after': 3600 }).write('a', () => request.socket.end()),
    );
    expect((await fails(client.request(cut.url), 'CONNECTION_LOST')).stats.attempts).to.equal(1);
  });

  it('lets when decide about failures, and fails if it throws', async () => {
    const site = await serve(
      inTurn(answer(400, {}, 'again'), answer(500), answer(503, {}, 'stop'), ok, answer(500)),
    );
    const when = ({ response }) => ({ again: true, stop: false, ok: true })[response.text()];
    const client = newClient({ retry: { limit: 9, delay: 1, when } });
    expect((await client.request(site.url)).stats.attempts).to.equal(3);
    expect((await client.request(site.url)).stats.attempts).to.equal(1);
    await fails(
      client.request(site.url, { retry: { when: () => expect.fail('oops') } }),
      'HOOK_FAILED',
      'oops',
    );
    await fails(client.request(site.url, { retry: { delay: () => -1 } }), 'HOOK_FAILED', 'delay');
  });

  it('backs off exponentially, with jitter, up to maxDelay', () => {
    const policy = readRetry({ delay: 100, maxDelay: 500 });
    for (const [attempt, most] of [
      [1, 100],
      [2, 200],
      [3, 400],
      [4, 500],
      [5000, 500],
    ]) {
      const delays = times(50, () => retryDelay(policy, { attempt, error: new Error() }, true));
      for (const delay of delays) expect(delay).to.be.within(most / 2, most);
      expect(new Set(delays).size).to.be.above(1);
    }
  });

  it('holds no slot during a backoff', async () => {
    const site = await serve(inTurn(answer(500), ok));
    const client = newClient({ maxConcurrency: 1 });
    const waiting = client.request(site.url, { retry: { delay: 60_000 } });
    await client.request(site.url);
    expect([waiting.state, client.counts]).to.deep.equal(['queued', { queued: 1, running: 0 }]);
  });

  it('ends at once when cancelled during a Retry-After', async () => {
    const site = await serve(limited('30'));
    const client = newClient({ retry: 3 });
    const handle = client.request(site.url);
    expect((await once(client, 'retry'))[0].delay).to.equal(30_000);
    handle.cancel();
    await fails(handle, 'CANCELLED');
    await client.close();
    expect(site.seen).to.have.length(1);
  });

  it('waits until a future date, not at all for a past one, and backs off as usual for junk', async () => {
    const future = new Date(Date.now() + 1500).toUTCString();
    const site = await serve(
      inTurn(limited(future), limited('Sun, 06 Nov 1994 08:49:37 GMT'), limited('soon 1'), ok),
    );
    const client = newClient({ retry: { limit: 3, delay: () => 7 } });
    const delays = [];
    client.on('retry', ({ delay }) => delays.push(delay));
    await client.request(site.url);
    expect(Date.now()).to.be.at.least(Date.parse(future));
    expect(delays.slice(1)).to.deep.equal([0, 7]);
  });

  it('reads Retry-After in seconds and in all three date formats', () => {
    const now = Date.UTC(1994, 10, 6, 8, 49, 30);
    for (const text of [
      ' 7 ',
      'Sun, 06 Nov 1994 08:49:37 GMT',
      'Sunday, 06-Nov-94 08:49:37 GMT',
      'Sun Nov  6 08:49:37 1994',
    ]) {
      expect(parseRetryAfter(text, now), text).to.equal(7000);
    }
    for (const text of ['', '-1', '1e3', '7 s', 'May 1'])
      expect(parseRetryAfter(text, now), text).to.equal(undefined);
  });

  it('holds back the whole host that sent Retry-After, and no other', async () => {
    const [busy, other] = [await serve(inTurn(limited('30'), ok)), await serve()];
    const client = newClient({ retry: 1 });
    client.request(busy.url);
    await once(client, 'retry');
    const held = client.request(busy.url, { retry: false });
    await client.request(other.url);
    expect([held.state, busy.seen.length]).to.deep.equal(['queued', 1]);
  });

  it('returns the response whose Retry-After is beyond maxDelay, and holds nothing back', async () => {
    const site = await serve(inTurn(limited('61'), ok));
    const client = newClient({ retry: 3 });
    expect((await client.request(site.url)).response.status).to.equal(429);
    expect(await textOf(client.request(site.url))).to.equal('ok');
  });

  it('sends a body function afresh, and fails a one-shot body instead of sending it empty', async () => {
    const bodies = [];
    const site = await serve(async (request, response) => {
      bodies.push(String(await bodyOf(request)));
      response.writeHead(503).end();
    });
    const client = newClient({ retry: { limit: 1, delay: 1 } });
    await client.request(site.url, { method: 'PUT', body: () => Readable.from(['a']) });
    const error = await fails(
      client.request(site.url, { method: 'PUT', body: Readable.from(['b']) }),
      'BODY_FAILED',
    );
    expect([bodies, error.response.status]).to.deep.equal([['a', 'a', 'b'], 503]);
  });
});

describe('a retry', () => {
  it('waits as Retry-After or retry-after-ms says, on any status that is retried', async () => {
    for (const [status, headers, delay] of [
      [500, { 'retry-after': '0.02' }, 20],
      [429, { 'retry-after': '50', 'retry-after-ms': '15' }, 15],
      [418, { 'retry-after-ms': '5' }, 5],
    ]) {
      const { url } = await serve(inTurn(answer(status, headers), answer(200)));
      const client = newClient();
      const [[event]] = await Promise.all([
        once(client, 'retry'),
        client.request(url, { retry: { when: () => true } }),
      ]);
      expect(event.delay).to.equal(delay);
    }
  });

  it('is made for any method if the request was never sent, unless methods are given', async () => {
    const dead = await deadUrl();
    const attempts = async (url, retry = {}, options = {}) => {
      const [{ stats }] = await newClient(options).allSettled([
        { url, body: 'x', retry: { delay: 0, ...retry } },
      ]);
      return stats.attempts;
    };
    expect(await attempts(dead)).to.equal(3);
    expect(await attempts(dead, {}, { dispatcher: new Agent() })).to.equal(3);
    expect(await attempts('http://a.test', {}, { lookup() {}, connectTimeout: 5 })).to.equal(3);
    expect(await attempts(dead, { methods: ['GET'] })).to.equal(1);
    expect(await attempts((await serve(answer(307, { location: dead }))).url)).to.equal(1);
    expect(await attempts((await serve((request) => request.socket.destroy())).url)).to.equal(1);
    expect(await attempts((await serve(() => {})).url, {}, { timeout: 200 })).to.equal(1);
  });

  it('shows delay what when sees, and beforeSend the request', async () => {
    const { url } = await serve(answer(503));
    const seen = [];
    const delay = (attempt, { request, response }) => (
      seen.push([attempt, request.context, response.status]),
      0
    );
    await newClient().request(url, {
      context: 'mine',
      retry: { limit: 1, delay },
      beforeSend: ({ request }) => seen.push(request.context),
    });
    expect(seen).to.deep.equal(['mine', [1, 'mine', 503], 'mine']);
  });
});
