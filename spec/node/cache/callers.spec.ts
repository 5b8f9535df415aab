import { expect } from 'chai';
import fc from 'fast-check';
import { CookieJar } from 'tough-cookie';
import { ca, clientIdentity } from '../../support/certificates.js';
import { fails, newClient, textOf } from '../../support/client.js';
import { serveProxy } from '../../support/proxies.js';
import { answer, serve, serveTls } from '../../support/servers.js';
import { FACES, FRESH, seen, serveCounted } from './support.js';

const SECRETS = [
  'authorization',
  'cookie',
  'x-api-key',
  'x-auth-token',
  'private-token',
  'x-user',
  'x-tenant-id',
  'x-shop-id',
  'stripe-context',
  'accept-profile',
  'hidden',
];

/** Each gives the options by which a user shows who they are. `url` is the server's. */
const WAYS = [
  (user) => ({ auth: { bearer: user } }),
  (user) => ({ auth: { username: 'a', password: user } }),
  (user) => ({ auth: { bearer: async () => user } }),
  ...SECRETS.slice(0, -1).map((name) => (user) => ({ headers: { [name]: user } })),
  (user, url) => {
    const cookieJar = new CookieJar();
    cookieJar.setCookieSync(`id=${user}`, url);
    return { cookieJar };
  },
  (user) => ({ beforeSend: ({ headers }) => void (headers.hidden = user) }),
  (user) => ({ beforeSend: ({ headers }) => void (headers.hidden = user), cache: { partition: user } }),
  (user) => ({
    context: user,
    beforeSend: ({ headers, request }) => void (headers.hidden = request.context),
    cache: { partition: ({ context }) => context },
  }),
  (user) => ({
    interceptors: [
      (request, next) => next({ ...request, headers: { ...request.headers, 'x-api-key': user } }),
    ],
  }),
];

describe("one caller's response", () => {
  it('never reaches another, by cache, store or merging', async () => {
    const { url } = await serve(({ headers, url: path }, response) => {
      if (path === '/moved') return response.writeHead(302, { ...FRESH, location: '/fresh' }).end();
      const shown = SECRETS.map((name) => headers[name] ?? '').join(' ');
      const text = shown.replace(/Basic (\S+)/, (_all, encoded) => atob(encoded));
      const control =
        { '/fresh': 'max-age=60', '/stale': 'max-age=0, stale-while-revalidate=60' }[path] ?? 'no-cache';
      response.writeHead(headers['if-none-match'] ? 304 : 200, { 'cache-control': control, etag: '"same"' });
      response.end(/ann|bob/.exec(text)?.[0] ?? 'nobody');
    });
    const step = fc.record({
      user: fc.constantFrom('ann', 'bob', 'nobody'),
      way: fc.nat(WAYS.length - 1),
      path: fc.constantFrom('/fresh', '/stale', '/checked', '/moved'),
      client: fc.nat(1),
      isStreamed: fc.boolean(),
      waits: fc.boolean(),
    });
    const sources = new Set();
    const property = fc.asyncProperty(
      fc.nat(2),
      fc.array(step, { minLength: 30, maxLength: 40 }),
      async (kind, steps) => {
        const options = [{ dedupe: true }, { cache: true }, { cache: { store: new Map() } }][kind];
        const clients = [newClient(options), newClient(options)];
        const pending: Promise<void>[] = [];
        for (const { user, way, path, client, isStreamed, waits } of steps) {
          const own = user === 'nobody' ? {} : WAYS[way](user, url);
          const check = async () => {
            const { response, body } = await clients[client][isStreamed ? 'stream' : 'request'](
              url + path,
              own,
            );
            sources.add(response.source);
            expect(body ? (await body.toArray()).join('') : response.text()).to.equal(user);
          };
          pending.push(check());
          if (waits) await Promise.all(pending);
        }
        await Promise.all(pending).finally(() => Promise.all(clients.map((each) => each.close())));
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 60 });
    expect([...sources]).to.have.members(['network', 'cache', 'revalidated', 'shared']);
  }).timeout(60_000);

  for (const [name, face] of Object.entries(FACES)) {
    it(`stays with its jar when ${name} reads it through an interceptor`, async () => {
      const { url } = await serve(({ headers }, response) =>
        response.writeHead(200, { ...FRESH, vary: 'cookie' }).end(headers.cookie ?? 'nobody'),
      );
      const client = newClient({ cache: true, interceptors: [(_request, next) => next()] });
      const cookieJar = new CookieJar();
      cookieJar.setCookieSync('id=ann', url);
      const ann = client.extend({ cookieJar });
      expect(String(await face(ann, url))).to.equal('id=ann');
      expect([await seen(client.request(url)), await seen(ann.request(url))]).to.deep.equal([
        'network nobody',
        'cache id=ann',
      ]);
    });
  }

  it('is not served after the same jar or token function has changed hands', async () => {
    let user = 'ann';
    const { url } = await serve(({ headers, url: path }, response) => {
      if (path === '/login') return response.writeHead(200, { 'set-cookie': `id=${user}` }).end();
      const shown = headers.cookie ?? headers.authorization;
      response.writeHead(shown.endsWith(user) ? 200 : 401, FRESH).end(shown);
    });
    const clients = [{ cookieJar: new CookieJar() }, { auth: { bearer: () => user } }].map((options) =>
      newClient({ cache: true, ...options }),
    );
    const answers = [];
    for (user of ['ann', 'bob']) {
      await clients[0].request(`${url}/login`);
      await clients[1].request(`${url}/${user}`);
      for (const client of clients)
        answers.push(await seen(client.request(url)), await seen(client.request(url)));
    }
    expect(answers).to.deep.equal(
      ['id=ann', 'Bearer ann', 'id=bob', 'Bearer bob'].flatMap((text) => [
        `network ${text}`,
        `cache ${text}`,
      ]),
    );
  });

  it('is shared if only impersonal headers differ, or under a partition any but credentials', async () => {
    const { url } = await serveCounted(FRESH);
    const client = newClient({ cache: true });
    const sourceOf = async (name, partition) =>
      (await client.request(url, { headers: { [name]: 'a' }, cache: { partition } })).response.source;
    await Promise.all([undefined, 'p'].map((partition) => sourceOf('accept', partition)));
    for (const name of ['traceparent', 'x-request-id', 'cache-control', 'accept-language', 'user-agent'])
      expect(await sourceOf(name), name).to.equal('cache');
    expect([
      await sourceOf('x-note'),
      await sourceOf('x-note', 'p'),
      await sourceOf('x-api-key', 'p'),
    ]).to.deep.equal(['network', 'cache', 'network']);
  });

  it('stays with the jar that it has set a cookie in', async () => {
    const { url } = await serveCounted({ ...FRESH, 'set-cookie': 'id=1; Path=/elsewhere' });
    const client = newClient({ cache: { store: new Map() } });
    const [ann, bob] = [new CookieJar(), new CookieJar()];
    const answers = [];
    for (const cookieJar of [ann, ann, bob, false, ann])
      answers.push(await seen(client.request(url, { cookieJar })));
    expect(answers).to.deep.equal(['network 1', 'cache 1', 'network 2', 'network 3', 'network 4']);
  });

  for (const together of [false, true]) {
    it(`is in the language that beforeSend asks for, ${together ? 'at once' : 'in turn'}`, async () => {
      const { url } = await serve(({ headers }, response) =>
        response
          .writeHead(headers['if-none-match'] ? 304 : 200, {
            ...FRESH,
            vary: 'accept-language',
            etag: '"same"',
          })
          .end(headers['accept-language'] ?? 'none'),
      );
      const client = newClient({
        cache: { partition: 'site' },
        beforeSend: ({ headers, request }) =>
          request.context === 'none' || (headers['accept-language'] = request.context),
      });
      const languages = ['none', 'fr', 'en', 'en', 'fr', 'none'];
      const texts: Promise<string>[] = [];
      for (const context of [...languages, ...languages]) {
        texts.push(textOf(client.request(url, { context })));
        if (!together || texts.length === languages.length) await Promise.all(texts);
      }
      expect(await Promise.all(texts)).to.deep.equal([...languages, ...languages]);
    });
  }

  it('is not given to a request without a hook, if a hook has signed for it', async () => {
    const { url } = await serveCounted(FRESH);
    const client = newClient({ cache: { partition: 'p' } });
    const beforeSend = ({ headers }) => (headers.authorization = 'ann');
    await client.request(url, { beforeSend });
    expect([await seen(client.request(url, { beforeSend })), await seen(client.request(url))]).to.deep.equal([
      'cache 1',
      'network 2',
    ]);
  });

  it('is not renewed by a 304 that another token has got', async () => {
    let user = 'ann';
    const { url } = await serve(({ headers }, response) =>
      response
        .writeHead(!headers.authorization.endsWith(user) ? 401 : headers['if-none-match'] ? 304 : 200, {
          etag: '"1"',
        })
        .end(user),
    );
    const client = newClient({ cache: true, auth: { bearer: () => user } });
    await client.request(url);
    user = 'bob';
    expect(await textOf(client.request(url))).to.equal('bob');
  });

  it('is not merged across partitions, or without one', async () => {
    const site = await serve();
    const client = newClient({ cache: { partition: ({ context }) => context } });
    await client.all(
      ['a', 'a', 'b', undefined, undefined].map((context) => ({ url: site.url, method: 'HEAD', context })),
    );
    expect(site.seen).to.have.length(4);
  });

  it('is kept apart by client certificate, proxy, Host and guard', async () => {
    const secure = await serveTls(
      (request, response) => answer(200, FRESH, String(request.socket.authorized))(request, response),
      { requestCert: true, rejectUnauthorized: false, ca },
    );
    const client = newClient({ cache: true });
    const withCertificate = () => seen(client.request(secure.url, { tls: { ca, ...clientIdentity } }));
    expect([
      await withCertificate(),
      await textOf(client.request(secure.url, { tls: { ca } })),
      await withCertificate(),
    ]).to.deep.equal(['network true', 'false', 'cache true']);

    const { url } = await serveCounted(FRESH);
    await client.request(url);
    expect(await seen(client.request(url, { proxy: (await serveProxy()).url }))).to.equal('network 2');
    expect(await seen(client.request(url, { headers: { host: 'other.test' } }))).to.equal('network 3');
    await fails(client.request(url, { allowAddress: () => false }), 'ADDRESS_BLOCKED');
  });
});
