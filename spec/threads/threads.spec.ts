import { expect } from 'chai';
import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { CookieJar } from 'tough-cookie';
import { DnsCache } from '../../src/index.js';
import { share, shared } from '../../src/threads/index.js';
import { runScript } from '../support/child.js';
import { fails, newClient, textOf } from '../support/client.js';
import { serveDns } from '../support/dns.js';
import { afterTest } from '../support/hooks.js';
import { answer, byPath, never, serve } from '../support/servers.js';

function startWorker(workerData, transferList) {
  const worker = new Worker(join(import.meta.dirname, 'worker.js'), {
    workerData,
    transferList,
    execArgv: [],
  });
  afterTest(() => worker.terminate());
  return worker;
}

/** Fetches in a worker of its own, which must then end by itself. */
async function inWorker(port, url) {
  const worker = startWorker({ port, url }, [port]);
  const [[text], [status]] = await Promise.all([once(worker, 'message'), once(worker, 'exit')]);
  expect(status).to.equal(0);
  return text;
}

const serveCookies = () =>
  serve(
    byPath({ '/set': answer(200, { 'set-cookie': 'a=1' }) }, (request, response) =>
      response.end(request.headers.cookie),
    ),
  );

describe('sharing between threads', () => {
  it("sends one worker's cookie from another, and looks a name up once for all", async () => {
    const [site, dns] = [await serveCookies(), await serveDns()];
    const lent = { cookieJar: new CookieJar(), lookup: new DnsCache({ servers: [dns.address] }).lookup };
    const url = `http://a.example.com:${site.port}`;
    await Promise.all([inWorker(share(lent), `${url}/set`), inWorker(share(lent), url)]);
    expect([await inWorker(share(lent), url), dns.asked]).to.deep.equal(['a=1', ['a.example.com']]);
  });

  it('works with only one of the two, and passes failures on', async () => {
    const site = await serveCookies();
    const lookup = (_name, _options, done) =>
      done(Object.assign(new Error('unknown'), { code: 'ENOTFOUND' }));
    const client = newClient(shared(share({ lookup })));
    await client.request(`${site.url}/set`);
    expect(await textOf(client.request(site.url))).to.equal('');
    expect((await fails(client.request('http://a.test'), 'DNS_FAILED')).cause.code).to.equal('ENOTFOUND');
    await newClient(shared(share({ cookieJar: new CookieJar() }))).request(`http://localhost:${site.port}`);
  });

  it("keeps no process alive by either side's port", async () => {
    const result = await runScript(`
      import { share, shared } from 'multiclient/threads';
      shared(share({}));
      share({});
      console.log((await new MultiClient(shared(share({}))).request('${(await serve()).url}')).response.text());`);
    expect(result).to.include({ code: 0, stdout: 'ok\n' });
  });

  it('fails waiting and later requests when the sharing thread goes away', async () => {
    const { url } = await serve(never);
    const lender = startWorker({}, []);
    const [port] = await once(lender, 'message');
    const client = newClient(shared(port));
    const waiting = fails(client.request(url), 'HOOK_FAILED', 'has gone');
    await once(lender, 'message');
    await lender.terminate();
    await waiting;
    await fails(client.request('http://a.test', { cookieJar: false }), 'DNS_FAILED', 'has gone');
  });

  it('fails requests when that thread had gone before its port was used', async () => {
    const lender = startWorker({}, []);
    const [port] = await once(lender, 'message');
    await lender.terminate();
    await fails(
      newClient().request((await serve()).url, { cookieJar: shared(port).cookieJar }),
      'HOOK_FAILED',
      'has gone',
    );
  });

  it('names a bad argument', () => {
    expect(() => share({ jar: 1 })).to.throw(TypeError, 'jar');
    expect(() => share({ cookieJar: {} })).to.throw(TypeError, 'cookieJar');
    expect(() => share({ lookup: new DnsCache() })).to.throw(TypeError, 'lookup');
    expect(() => shared(undefined)).to.throw(TypeError, 'MessagePort');
  });
});
