import { expect } from 'chai';
import { AsyncLocalStorage } from 'node:async_hooks';
import { rejection, times } from '../support/client.js';
import { needsBuild } from '../support/hooks.js';
import { echo, serve } from '../support/servers.js';

// web.check.ts runs the shared cases on it, in Node.js too.
describe('the light client', () => {
  let lite;
  beforeEach(async () => (needsBuild(), (lite = await import('multiclient/lite'))));

  for (const [options, feature] of [
    [{ retry: 1 }, 'retry'],
    [{ hedgeAfter: 1 }, 'hedge'],
    [{ adaptive: true }, 'adaptive'],
    [{ isRefusal() {} }, 'adaptive'],
    [{ breaker: true }, 'breaker'],
    [{ dedupe: true }, 'dedupe'],
    [{ interceptors: [] }, 'interceptors'],
    [{ auth: { bearer: () => 'a' } }, 'tokens'],
  ]) {
    it(`refuses ${Object.keys(options)} without ${feature}, and names what to import`, async () => {
      const message = `needs the feature ${feature}: import it from 'multiclient/lite'`;
      expect(() => lite.createClient(options)).to.throw(TypeError, message);
      expect(
        (await rejection(lite.createClient().request('http://127.0.0.1:1', options))).message,
      ).to.include(message);
      expect(lite.createClient(options, [lite[feature], lite[feature]]).counts.queued).to.equal(0);
    });
  }

  it('has only the members of its features, and takes nothing else for one', () => {
    const client = lite.createClient({}, [lite.streams]);
    for (const each of [client, client.extend({})])
      expect([typeof each.fetch, typeof each.stream, typeof each.all]).to.deep.equal([
        'function',
        'function',
        'undefined',
      ]);
    expect(lite.createClient().fetch).to.equal(undefined);
    for (const features of [lite.retry, ['retry'], [() => {}], [undefined]])
      expect(() => lite.createClient({}, features)).to.throw(TypeError, 'features');
  });

  it("runs each request's hooks in its caller's async context", async () => {
    const { url } = await serve(echo);
    const user = new AsyncLocalStorage();
    const client = lite.createClient({
      maxConcurrency: 1,
      beforeSend: ({ headers }) => (headers.user = user.getStore()),
    });
    const results = await Promise.all(times(3, (index) => user.run(index, () => client.request(url))));
    expect(results.map(({ response }) => response.json().headers.user)).to.deep.equal(['0', '1', '2']);
  });
});
