import { expect } from 'chai';
import { newClient } from '../../support/client.js';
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
