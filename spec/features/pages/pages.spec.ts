import { expect } from 'chai';
import { CookieJar } from 'tough-cookie';
import { fails, newClient } from '../../support/client.js';
import { answer, bodyOf, byPath, inTurn, serve } from '../../support/servers.js';

const linkTo = (target, headers = {}) => answer(200, { link: `<${target}>; rel="next"`, ...headers });
const urlsOf = (site) => site.seen.map(({ url }) => url);
const sent = (site, name) => site.seen.map(({ headers }) => headers[name]);

async function all(pages) {
  const found = [];
  for await (const page of pages) if (found.push(page) > 20) expect.fail('it does not end');
  return found;
}

/** Three pages. Each link repeats the query that it was asked with, as most servers' do. */
function serveList(headers = {}) {
  return serve((request, response) => {
    const url = new URL(request.url, `http://${request.headers.host}`);
    const page = Number(url.searchParams.get('page') ?? 1);
    url.searchParams.set('page', `${page + 1}`);
    response.writeHead(200, { ...headers, ...(page < 3 && { link: `<${url}>; rel="next"` }) }).end(`${page}`);
  });
}

/** Three pages, by a cursor in the query, a header or the body. */
function serveCursor() {
  return serve(async (request, response) => {
    const body = JSON.parse(String(await bodyOf(request)) || '{}');
    const at = Number(
      /cursor=(\d)/.exec(request.url)?.[1] ?? request.headers['x-cursor'] ?? body.cursor ?? 0,
    );
    response.end(JSON.stringify({ at, cursor: at < 2 ? at + 1 : null }));
  });
}

const textsOf = (pages) => pages.map(({ response }) => response.text());
const placesOf = (pages) => pages.map(({ response }) => response.json().at);

describe('pages', () => {
  it('follows Link, and gives the request, response, stats and next of each page', async () => {
    const { url } = await serveList();
    const pages = await all(newClient().pages(url, { context: 'mine' }));
    expect(textsOf(pages)).to.deep.equal(['1', '2', '3']);
    expect(pages.map(({ next }) => next)).to.deep.equal([`${url}/?page=2`, `${url}/?page=3`, undefined]);
    expect(pages[1]).to.have.all.keys('request', 'response', 'stats', 'next');
    expect(pages[1].request).to.include({ url: `${url}/?page=2`, context: 'mine' });
  });

  it('sends nothing until it is asked, and nothing after the loop is left', async () => {
    const [site, client] = [await serveList(), newClient()];
    const pages = client.pages(site.url);
    expect(client.status()).to.include({ queued: 0, running: 0 });
    await pages.next();
    await pages.return();
    expect(client.status()).to.include({ queued: 0, running: 0, done: 1 });
  });

  it("does not add the client's query or its own twice, and the link's values win", async () => {
    const site = await serveList();
    await all(newClient({ query: { key: 'k' } }).pages(site.url, { query: { page: 1, tag: ['a', 'b'] } }));
    expect(urlsOf(site)).to.deep.equal([1, 2, 3].map((page) => `/?key=k&page=${page}&tag=a&tag=b`));
  });

  it('adds the default query to a link that lacks it', async () => {
    const site = await serve(inTurn(linkTo('?page=2'), answer(200)));
    await all(newClient({ query: { key: 'k' } }).pages(site.url));
    expect(urlsOf(site)).to.deep.equal(['/?key=k', '/?page=2&key=k']);
  });

  it('goes on from a saved link, under the same options', async () => {
    const [{ url }, client, options] = [await serveList(), newClient(), { query: { page: 1 } }];
    const { value } = await client.pages(url, options).next();
    expect(textsOf(await all(client.pages(value.next, options)))).to.deep.equal(['2', '3']);
  });

  const cursors = {
    'the query': [{ query: { size: 5 } }, (cursor) => ({ query: { cursor } })],
    'a header': [{ query: { size: 5 } }, (cursor) => ({ headers: { 'x-cursor': cursor } })],
    'the body': [{ query: { size: 5 }, json: {} }, (cursor) => ({ json: { cursor } })],
  };
  for (const [place, [own, optionsFor]] of Object.entries(cursors)) {
    const options = {
      ...own,
      headers: { 'x-key': 'k' },
      next: async (response, { url }) =>
        response.json().cursor && { url, ...optionsFor(response.json().cursor) },
    };

    it(`follows a cursor in ${place}, and keeps the first page's query and headers`, async () => {
      const site = await serveCursor();
      expect(placesOf(await all(newClient().pages(site.url, options)))).to.deep.equal([0, 1, 2]);
      expect(sent(site, 'x-key')).to.deep.equal(['k', 'k', 'k']);
      for (const url of urlsOf(site)) expect(url.match(/size=5/g)).to.have.length(1);
    });

    it(`goes on from a saved cursor in ${place}`, async () => {
      const site = await serveCursor();
      const { value } = await newClient().pages(site.url, options).next();
      const saved = JSON.parse(JSON.stringify(value.next));
      expect(placesOf(await all(newClient().pages(saved, options)))).to.deep.equal([1, 2]);
      expect(sent(site, 'x-key')).to.deep.equal(['k', 'k', 'k']);
      for (const url of urlsOf(site)) expect(url.match(/size=5/g)).to.have.length(1);
    });
  }

  it("a cursor replaces the one in the last page's URL", async () => {
    const site = await serveCursor();
    const next = (response) =>
      response.json().cursor && { url: response.url, query: { cursor: response.json().cursor } };
    await all(newClient().pages(`${site.url}/?a=b`, { next }));
    expect(urlsOf(site)).to.deep.equal(['/?a=b', '/?a=b&cursor=1', '/?a=b&cursor=2']);
  });

  it('throws for a status from 400 up, after the pages before it and after its retries', async () => {
    const site = await serve(inTurn(linkTo('/2'), answer(500), answer(404)));
    const pages = newClient({ failOnStatus: false, retry: { delay: 0 } }).pages(site.url);
    await pages.next();
    expect((await fails(pages.next(), 'HTTP_STATUS')).response.status).to.equal(404);
    expect((await pages.next()).done).to.equal(true);
  });

  it('throws for a page that repeats, and does not fetch it', async () => {
    const site = await serve(byPath({ '/1': linkTo('/2'), '/2': linkTo('/1#again') }));
    await fails(all(newClient().pages(`${site.url}/1`)), 'INVALID_RESPONSE', 'has come already');
    expect(urlsOf(site)).to.deep.equal(['/1', '/2']);
  });

  it('throws for a cursor in the body that repeats', async () => {
    const site = await serveCursor();
    const next = () => ({ url: site.url, json: { cursor: 1 } });
    await fails(all(newClient().pages(site.url, { json: {}, next })), 'INVALID_RESPONSE');
    expect(site.seen).to.have.length(2);
  });

  it('refuses a bad next, a bad option, and a link that is not http', async () => {
    const [{ url }, client] = [await serve(linkTo('mailto:a@b.test')), newClient()];
    expect(() => client.pages(url, { next: 'more' })).to.throw(TypeError, 'next');
    await fails(all(client.pages(url, { timeout: 'long' })), 'INVALID_REQUEST', 'timeout');
    await fails(all(client.pages(url, { headers: 5 })), 'INVALID_REQUEST', 'headers');
    await fails(all(client.pages(url)), 'INVALID_REQUEST', 'http');
  });

  it('follows absolute links under a prefixUrl, also saved ones, with credentials', async () => {
    const site = await serveList();
    const api = newClient().extend({ prefixUrl: `${site.url}/v1`, auth: { bearer: 't' } });
    const [{ next }] = await all(api.pages('/items'));
    await all(api.pages(next));
    const queries = ['', '?page=2', '?page=3', '?page=2', '?page=3'];
    expect(urlsOf(site)).to.deep.equal(queries.map((query) => `/v1/items${query}`));
    expect(new Set(sent(site, 'authorization'))).to.deep.equal(new Set(['Bearer t']));
  });

  it("keeps the credentials of the first page's URL", async () => {
    const site = await serveList();
    await all(newClient().pages(`http://a:b@${site.host}`));
    expect(sent(site, 'authorization')).to.deep.equal(Array(3).fill('Basic YTpi'));
  });

  it('reads its links from the cache too, and runs interceptors and the jar for each page', async () => {
    const site = await serveList({ 'cache-control': 'max-age=600' });
    const cookieJar = new CookieJar();
    cookieJar.setCookieSync('a=b', site.url);
    let runs = 0;
    const client = newClient({
      cache: true,
      cookieJar,
      interceptors: [(_request, next) => (runs++, next())],
    });
    await all(client.pages(site.url));
    expect(textsOf(await all(client.pages(site.url)))).to.deep.equal(['1', '2', '3']);
    expect([runs, sent(site, 'cookie')]).to.deep.equal([6, ['a=b', 'a=b', 'a=b']]);
  });

  describe('at another origin', () => {
    const pass = [(_request, next) => next()];
    const rebuild = [(request, next) => next({ ...request, headers: { ...request.headers, 'x-a': 'b' } })];
    const secrets = {
      auth: { auth: { username: 'a', password: 'secret' } },
      headers: { headers: { authorization: 'secret', cookie: 'a=secret' } },
      'a token': { auth: { bearer: () => 'secret' } },
      'a query': { auth: { bearer: 'secret' }, query: { key: 'secret' } },
      'a token and an interceptor': { auth: { bearer: () => 'secret' }, interceptors: pass },
      'an interceptor that changes the request': { auth: { bearer: 'secret' }, interceptors: rebuild },
      'a token, the cache and dedupe': { auth: { bearer: () => 'secret' }, cache: true, dedupe: true },
      'a jar': { headers: { authorization: 'secret', cookie: 'a=secret' }, cookieJar: new CookieJar() },
    };
    const expectNoSecrets = (site) => {
      expect(urlsOf(site)).to.deep.equal(['/?page=2', '/?page=3']);
      for (const { headers } of site.seen) expect(headers).to.not.have.any.keys('authorization', 'cookie');
    };

    for (const [name, options] of Object.entries(secrets)) {
      for (const owner of ['client', 'call']) {
        it(`sends no credentials: the ${owner}'s, with ${name}`, async () => {
          const other = await serveList();
          const home = await serve(linkTo(`${other.url}/?page=2`));
          await all(
            owner === 'call' ? newClient().pages(home.url, options) : newClient(options).pages(home.url),
          );
          expect(home.seen[0].headers).to.have.property('authorization');
          expectNoSecrets(other);
        });
      }
    }

    it("sends none from the first page's URL", async () => {
      const other = await serveList();
      const home = await serve(linkTo(`${other.url}/?page=2`));
      await all(newClient().pages(`http://a:b@${home.host}`));
      expectNoSecrets(other);
    });

    for (const base of [(url) => ({ prefixUrl: url }), (url) => ({ baseUrl: url, sameOrigin: true })]) {
      it(`sends none from a saved page on, under ${Object.keys(base('')).join(' and ')}`, async () => {
        const [home, other] = [await serve(), await serveList()];
        await all(newClient({ ...base(home.url), auth: { bearer: 'secret' } }).pages(`${other.url}/?page=2`));
        expectNoSecrets(other);
      });
    }

    it('sends none when it links back to the first', async () => {
      const home = await serve((request, response) =>
        request.url === '/' ? linkTo(other.url)(request, response) : response.end(),
      );
      const other = await serve(linkTo(`${home.url}/back`));
      await all(newClient({ auth: { bearer: 'secret' } }).pages(home.url));
      expect(home.seen.map(({ headers }) => headers.authorization)).to.deep.equal([
        'Bearer secret',
        undefined,
      ]);
    });

    it('is counted under its own host', async () => {
      const other = await serve();
      const [home, client] = [await serve(linkTo(other.url)), newClient({ limitKey: 'api' })];
      client.setLimits('api', { rateLimit: { requests: 1, interval: 600_000 } });
      expect(await all(client.pages(home.url, { totalTimeout: 10_000 }))).to.have.length(2);
    });
  });
});

describe('response.links', () => {
  const cases = [
    [[], {}],
    ['<?p=2>; rel="next", </z>; rel=last', { next: '/a/b?p=2', last: '/z' }],
    [['<c>; rel=next', '<d>; rel=prev'], { next: '/a/c', prev: '/a/d' }],
    ['</x>; REL="Next  Last"', { next: '/x', last: '/x' }],
    ['</x?a=1,2;b>; rel=next', { next: '/x?a=1,2;b' }],
    ['</x>; title="a, \\" </y>; rel=prev"; rel=next', { next: '/x' }],
    ['</x>; rel=next; rel=prev, </y>; rel=next', { next: '/x' }],
    ['</x>; rel=next; anchor="/other", </y>', {}],
    ['<http://[>; rel=prev, nonsense, </x>; rel=next', { next: '/x' }],
  ];
  for (const [link, expected] of cases) {
    it(`reads ${JSON.stringify(link)}`, async () => {
      const { url } = await serve(answer(200, { link }));
      const { links } = (await newClient().request(`${url}/a/b`)).response;
      expect(Object.entries(links)).to.deep.equal(
        Object.entries(expected).map(([rel, to]) => [rel, url + to]),
      );
    });
  }

  it('resolves against the URL that a redirect led to, also for a stream', async () => {
    const { url } = await serve(byPath({ '/': answer(302, { location: '/v2/list' }) }, linkTo('more')));
    const client = newClient();
    for (const { response } of [await client.request(url), await client.stream(url)])
      expect(response.links).to.deep.equal({ next: `${url}/v2/more` });
  });
});
