import { expect } from 'chai';
import { newClient, times } from '../support/client.js';
import { answer, inTurn, ok, serve } from '../support/servers.js';

const EVENTS = ['start', 'redirect', 'retry', 'progress', 'response', 'error', 'cancel'];

describe('no event follows an ending', () => {
  for (const [what, options] of Object.entries({
    'no option': {},
    'an interceptor': { interceptors: [(_request, next) => next()] },
    merging: { dedupe: true },
    'a cache and a token': { cache: true, auth: { bearer: () => 'a' } },
  })) {
    for (const trigger of EVENTS.slice(0, 5)) {
      it(`with ${what}, if one request's ${trigger} listener cancels the others`, async () => {
        const { url } = await serve(
          inTurn(...times(3, () => answer(307, { location: '/' })), ...times(3, () => answer(500)), ok),
        );
        const client = newClient({ retry: { delay: 0, limit: 9 }, ...options });
        const events = times(3, () => []);
        for (const name of EVENTS) client.on(name, ({ request }) => events[request.context].push(name));
        const handles = times(3, (context) => client.request(url, { context }));
        client.once(trigger, ({ request }) =>
          handles.forEach((handle) => handle.request === request || handle.cancel()),
        );
        await client.idle();
        expect(
          events
            .map((names) => names.slice(names.findIndex((name) => EVENTS.indexOf(name) >= 4)))
            .sort((a, b) => a[0].localeCompare(b[0])),
        ).to.deep.equal([['cancel'], ['cancel'], ['response']]);
      });
    }
  }
});
