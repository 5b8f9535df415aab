import { expect } from 'chai';
import { AsyncLocalStorage } from 'node:async_hooks';
import { fails, newClient } from '../../support/client.js';
import { serve } from '../../support/servers.js';

describe('a token that expires twice in one request', () => {
  /** Answers with these statuses in turn. Resolves to the last status and the tokens that were sent. */
  async function run(statuses, options, prepare = () => {}) {
    const site = await serve((_request, response) =>
      response.writeHead(statuses.shift(), { 'retry-after-ms': 5 }).end(),
    );
    let count = 0;
    const client = newClient({ auth: { bearer: () => (prepare(client), String(++count)) }, ...options });
    const { response } = await client.request(site.url);
    return [response.status, site.seen.map(({ headers }) => headers.authorization.at(-1)).join('')];
  }

  it('is renewed again after adaptive has held the request', async () => {
    expect(await run([401, 429, 401, 200], { adaptive: true })).to.deep.equal([200, '1223']);
  });

  it('is renewed again after a retry', async () => {
    expect(await run([401, 503, 401, 200], { retry: 1 })).to.deep.equal([200, '1223']);
  });

  it('is renewed again if it has grown old in the queue, but not without end', async () => {
    const holdUp = (client) => (client.pause(), setTimeout(() => client.resume(), 600));
    expect(await run([401, 401, 401, 401, 200], {}, holdUp)).to.deep.equal([401, '1234']);
  });
});

describe('a token that is not kept', () => {
  for (const options of [
    {},
    { dedupe: true },
    { cache: true },
    { adaptive: true, retry: 1, interceptors: [(_request, next) => next()] },
  ]) {
    it(`is each caller's own, with ${JSON.stringify(Object.keys(options))}`, async () => {
      const user = new AsyncLocalStorage();
      const { url } = await serve(({ headers }, response) =>
        response
          .writeHead(headers.authorization.endsWith('old') ? 401 : 200, { 'cache-control': 'max-age=60' })
          .end(headers.authorization),
      );
      const bearer = async () => user.getStore().shift();
      const client = newClient({ maxConcurrency: 1, auth: { bearer, keep: false }, ...options });
      const read = (...tokens) => user.run(tokens, () => client.get(url).text());
      for (const _ of [1, 2])
        expect(await Promise.all([read('ann'), read('bob'), read('old', 'eve'), read('ann')])).to.deep.equal(
          ['ann', 'bob', 'eve', 'ann'].map((name) => `Bearer ${name}`),
        );
      await fails(read(), 'HOOK_FAILED', 'auth.bearer');
    });
  }
});
