// What a client does on every platform.
import { fails, same, times, until } from './checking.js';

const forever = () => new Promise(() => {});
const jsonOf = async (handle) => (await handle).response.json();

export const SHARED_CASES = {
  async 'sends text, JSON, bytes, a Blob, a form and a Request'({ newClient, at }) {
    const client = newClient();
    const form = new FormData();
    form.append('file', new Blob(['é']), 'a.txt');
    const bodies = ['é', new TextEncoder().encode('é'), new Blob(['é'], { type: 'a/b' }), () => 'é'];
    for (const body of bodies) same((await jsonOf(client.request(at('echo'), { body }))).text, 'é');
    same((await jsonOf(client.request(new Request(at('echo'), { method: 'PUT', body: 'é' })))).text, 'é');
    const json = await jsonOf(client.request(at('echo'), { json: [1], credentials: 'same-origin' }));
    same([json.method, json.headers['content-type'], json.text], ['POST', 'application/json', '[1]']);
    const { headers, text } = await jsonOf(
      client.request(at('echo'), { body: form, headers: { 'content-type': 'multipart/form-data' } }),
    );
    same(
      [text.includes(headers['content-type'].split('boundary=')[1]), text.includes('filename="a.txt"')],
      [true, true],
    );
  },

  async 'gives a body as bytes, text and a Blob, and whole or not at all'({ newClient, at }) {
    const client = newClient();
    const { response } = await client.request(at('latin'));
    same(
      [
        response.body instanceof Uint8Array,
        response.text(),
        response.blob().size,
        response.blob().type.slice(0, 10),
      ],
      [true, 'é', 1, 'text/plain'],
    );
    same((await client.request(at('gzip'))).response.body.length, 10_000);
    await fails(client.request(at('cut')), 'CONNECTION_LOST');
    await fails(client.request(at('big'), { maxResponseSize: 1000 }), 'RESPONSE_TOO_LARGE');
  },

  async 'decodes a body, or leaves the header that says it is packed'({ newClient, at }) {
    for (const as of ['deflate', 'zstd']) {
      const { response } = await newClient().request(at('packed', { as }));
      same(response.text() === 'ok' || response.headers['content-encoding'] === as, true);
    }
  },

  async 'makes everyday calls in their short forms'({ newClient, at, origin }) {
    const api = newClient().extend({ prefixUrl: origin, query: { id: 0 } });
    const { method, headers, text } = await api.put('/echo', { json: [1], headers: { a: null } }).json();
    same([method, headers.accept, headers.a, text], ['PUT', 'application/json', undefined, '[1]']);
    same(
      (await fails(api.get('flaky', { query: { fails: 1e9, status: 404 } }).text(), 'HTTP_STATUS')).status,
      404,
    );
    await fails(api.get('slow').json(), 'INVALID_BODY');
    const integrity = 'sha256-Jok2eyBcFs4y7UIAlCuLix4mLfxw2byfvHfElpmk8d8=';
    same(await api.get('slow', { integrity }).text(), 'ok');
    await fails(api.get('big', { integrity }), 'INVALID_BODY');
    same(
      await newClient({ fetch: (url, init) => fetch(`${url}&text=own`, init) })
        .get(at('slow'))
        .text(),
      'own',
    );
  },

  async 'reads server-sent events that are split at every byte, and goes on after a cut'({ newClient, at }) {
    const events = [];
    for await (const event of newClient({ retry: { delay: 0 } }).sse(at('events'))) events.push(event);
    same(events, [
      { event: 'message', data: 'é😀', id: '1' },
      { event: 'end', data: 'after 1', id: '1' },
    ]);
  },

  async "gives a response that is like the platform's own"({ newClient, at }) {
    const client = newClient();
    const used = new Request(at('echo'), { method: 'PUT', body: 'old' });
    await used.text();
    const response = await client.fetch(used, { body: 'new' });
    response.json = async () => JSON.parse(await response.text());
    const { method, text } = await response.json();
    const reader = (await client.fetch(at('slow'))).body.getReader({ mode: 'byob' });
    const sizes = [];
    for (const _ of [1, 2, 3]) sizes.push((await reader.read(new Uint8Array(1))).value?.length || 0);
    same([method, text, sizes], ['PUT', 'new', [1, 1, 0]]);
  },

  async 'cancels in each phase, once'({ newClient, at, state }) {
    const client = newClient({ maxConcurrency: 3 });
    const events = [];
    for (const name of ['response', 'error', 'cancel']) client.on(name, () => events.push(name));
    let [hasBytes, isBackingOff] = [false, false];
    client.on('retry', () => (isBackingOff = true));
    const handles = [
      client.request(at('flaky', { fails: 9, status: 500, id: Math.random() }), {
        retry: { delay: 60_000, when: () => true },
        interceptors: [(_request, next) => next()],
      }),
      client.request(at('hang'), { auth: { bearer: forever } }),
      client.request(at('hang'), { interceptors: [forever] }),
      client.request(at('hang')),
      client.request(at('drip'), { onProgress: () => (hasBytes = true) }),
    ];
    await until(async () => hasBytes && isBackingOff && (await state()).open === 2);
    client.pause();
    handles.push(client.request(at('hang')));
    same(
      handles.map((handle) => handle.cancel()),
      times(6, () => true),
    );
    for (const handle of handles) await fails(handle, 'CANCELLED');
    await until(async () => (await state()).open === 0);
    same([events, client.counts], [times(6, () => 'cancel'), { queued: 0, running: 0 }]);
  },

  async 'cancels by signal and by replaces, and times out'({ newClient, at }) {
    const client = newClient();
    await fails(client.request(at('hang'), { signal: AbortSignal.timeout(20) }), 'CANCELLED');
    const first = fails(client.request(at('hang'), { replaces: 'a' }), 'CANCELLED');
    await Promise.all([first, client.request(at('echo'), { replaces: 'a' })]);
    await fails(client.request(at('hang'), { timeout: 20 }), 'TIMEOUT');
    await fails(client.request(at('hang'), { totalTimeout: 20 }), 'TOTAL_TIMEOUT');
    await fails(client.request(at('drip'), { stallTimeout: 50 }), 'STALL_TIMEOUT');
  },

  async 'keeps its limits in all, allSettled and each'({ newClient, at, state }) {
    const client = newClient({ maxConcurrency: 2 });
    const urls = times(6, (text) => at('slow', { text }));
    same((await client.all(urls)).map(({ response }) => response.text()).join(''), '012345');
    same(
      (await client.allSettled([urls[0], 'ftp://a'])).map(({ error }) => error?.code),
      [undefined, 'INVALID_REQUEST'],
    );
    let text = '';
    for await (const { response } of client.each(urls, { ordered: true })) text += response.text();
    same([text, (await state()).most <= 2], ['012345', true]);
  },

  async 'moves a waiting request whose priority is set'({ newClient, at }) {
    for (const options of [{}, { dedupe: true }, { retry: 1, interceptors: [(_request, next) => next()] }]) {
      const client = newClient({ maxConcurrency: 1, ...options });
      const order = [];
      client.on('start', ({ request }) => order.push(request.context)).pause();
      const handles = times(4, (context) => client.request(at('echo', { context }), { context }));
      await until(() => client.limitsOf(new URL(at('')).host).queued === 4);
      handles[2].priority = 1;
      handles[0].priority = -1;
      client.resume();
      await Promise.all(handles);
      same([order, handles[2].priority], [[2, 1, 3, 0], 1]);
    }
  },

  async 'tells of its counts once a turn, with an object that changes only when they do'({ newClient, at }) {
    const client = newClient({ maxConcurrency: 1 });
    const [idle, told] = [client.counts, []];
    client.on('counts', (counts) => told.push(counts));
    same(client.counts === idle, true);
    times(3, () => client.request(at('hang')));
    await until(() => told.length > 0);
    same(
      [told, told[0] === client.counts, idle],
      [[{ queued: 2, running: 1 }], true, { queued: 0, running: 0 }],
    );
    client.cancelAll();
    await until(() => told.length > 1);
    same(told.slice(1), [idle]);
  },

  async 'retries, hedges, merges, paces and breaks'({ newClient, at, state }) {
    const attemptsOf = async (handle) => (await handle).stats.attempts;
    same(
      await attemptsOf(
        newClient({ retry: 3 }).request(at('flaky', { fails: 2, status: 503, id: Math.random() })),
      ),
      3,
    );
    same(
      await attemptsOf(
        newClient({ adaptive: true }).request(at('flaky', { fails: 2, status: 429, id: Math.random() })),
      ),
      3,
    );
    same(await attemptsOf(newClient({ hedgeAfter: 5 }).request(at('slow', { ms: 300, id: 0 }))), 2);
    await newClient({ dedupe: true }).all(times(3, () => at('slow')));
    same((await state()).count, 1);
    const client = newClient({ breaker: { failures: 1, openFor: 60_000 } });
    await client.request(at('flaky', { fails: 9, status: 500 }));
    await fails(client.request(at('echo')), 'CIRCUIT_OPEN');
  },

  async 'renews a token once for all, and runs interceptors'({ newClient, at }) {
    let tokens = 0;
    const service = newClient().extend({ auth: { bearer: async () => String(++tokens) } });
    same(
      (await service.all(times(3, () => at('private')))).map(({ response }) => response.status),
      [200, 200, 200],
    );
    same(tokens, 2);
    const interceptors = [
      async (_request, next) => ({ status: 200, body: (await next()).json().headers.a }),
      (request, next) => next({ ...request, headers: { a: 'b' } }),
    ];
    same((await service.request(at('echo'), { interceptors })).response.text(), 'b');
  },

  async 'streams, by stream and by fetch'({ newClient, at, state }) {
    const client = newClient({ maxConcurrency: 1 });
    const unread = await client.stream(at('big'));
    same((await (await client.fetch(at('echo'), { method: 'PUT', body: 'a' })).json()).text, 'a');
    same((await new Response(unread.body).arrayBuffer()).byteLength, 3_000_000);
    const reader = (await client.fetch(at('drip'))).body.getReader();
    same((await reader.read()).value.length, 1);
    await reader.cancel();
    await until(async () => (await state()).open === 0);
    same(await (await client.fetch(at('cut'))).text().catch(({ name }) => name), 'TypeError');
    same(client.counts, { queued: 0, running: 0 });
  },

  async "follows a redirect, but not with a service's secret"({ newClient, at, state, origin, other }) {
    const client = newClient();
    const url = at('redirect', { to: at('echo', {}, other) });
    const { response, stats } = await client.request(url);
    same(
      [response.url, stats.origin, (await client.fetch(url)).redirected],
      [at('echo', {}, other), other, true],
    );
    for (const sender of [
      client.extend({ baseUrl: origin, headers: { 'x-mine': 'SECRET' } }),
      client.extend({ headers: { 'x-api-key': 'SECRET' } }),
      client.extend({ baseUrl: origin, auth: { bearer: 'SECRET' } }),
    ]) {
      const [{ error, response: got }] = await sender.allSettled([url]);
      same(error ? error.code === 'BAD_REDIRECT' : !got.text().includes('SECRET'), true);
    }
    same((await state(other)).count >= 3, true);
  },
};
