// What a client does in a browser alone. `origin` is not the page's.
import { fails, same, times, until } from './checking.js';

const UPLOAD = () => new Blob([new Uint8Array(20_000_000)]);

export const BROWSER_CASES = {
  async "reads a response that has no stream, as React Native's"({ newClient, at }) {
    const { fetch } = globalThis;
    globalThis.fetch = async (...given) => {
      const whole = new Response(await (await fetch(...given)).arrayBuffer());
      return Object.defineProperty(whole, 'body', { value: undefined });
    };
    try {
      same((await newClient().request(at('slow'))).response.text(), 'ok');
    } finally {
      globalThis.fetch = fetch;
    }
  },

  async 'runs six at once to a host, and causes no preflight'({ newClient, at, state }) {
    const client = newClient();
    await client.all(times(8, (text) => at('slow', { text })));
    await client.request(at('echo'), { body: 'a', onProgress() {} });
    await client.request(at('echo'), { body: UPLOAD() });
    same([client.maxConcurrencyPerHost, (await state()).preflights], [6, 0]);
  },

  async "resolves URLs against the page's"({ newClient }) {
    same((await newClient().request('/echo')).response.url, `${location.origin}/echo`);
    same((await newClient({ baseUrl: '/a/' }).request('../echo')).response.url, `${location.origin}/echo`);
  },

  async 'refuses by name what only Node.js can do'({ newClient, at, state }) {
    const client = newClient({ proxy: false, tls: undefined });
    for (const [options, name] of [
      ...['proxy', 'tls', 'allowAddress', 'saveTo', 'sink', 'cookieJar', 'connectTimeout', 'lookup'].map(
        (option) => [{ [option]: 'a' }, `${option} cannot be used on the web`],
      ),
      // Firefox lets a page set the user agent.
      ...['cookie', 'host', 'sec-a', ...(/Firefox/.test(navigator.userAgent) ? [] : ['user-agent'])].map(
        (header) => [{ headers: { [header]: 'a' } }, `headers.${header} cannot`],
      ),
      [{ beforeSend: ({ headers }) => (headers.cookie = 'a') }, 'headers.cookie'],
      [{ body: UPLOAD().stream() }, 'a stream as body'],
      [{ maxRedirects: 3 }, 'maxRedirects'],
      [{ cache: { maxSize: 1 } }, 'cache must be'],
      [{ method: 'TRACE' }, 'TRACE'],
      [{ method: 'GET', body: 'a' }, 'body'],
      [{ body: UPLOAD(), onProgress() {}, maxRedirects: 0 }, 'onProgress'],
      [{ body: UPLOAD(), onProgress() {}, headers: { 'x-api-key': 'a' } }, 'sameOrigin: false'],
    ])
      await fails(client.request(at('echo'), options), 'INVALID_REQUEST', name);
    await fails(
      Promise.resolve().then(() => newClient({ tls: {} })),
      undefined,
      'tls cannot be used on the web',
    );
    same((await state()).count, 0);
    same((await client.fetch(at('echo'), { headers: { 'user-agent': 'an SDK' } })).status, 200);
  },

  async 'names a dead port and a CORS refusal alike, and sends no POST twice for them'({
    newClient,
    at,
    state,
  }) {
    const client = newClient({ retry: { delay: 0 } });
    same((await fails(client.request('http://127.0.0.1:1/'), 'NETWORK_FAILED', 'CORS')).stats.attempts, 3);
    await fails(client.request(at('closed'), { body: 'a' }), 'NETWORK_FAILED', 'CORS');
    same((await state()).count, 1);
  },

  async 'names a redirect that it must not follow'({ newClient, at, origin }) {
    const client = newClient();
    const url = at('redirect', { to: at('echo') });
    await fails(client.request(url, { maxRedirects: 0 }), 'TOO_MANY_REDIRECTS', 'maxRedirects: 0');
    const service = client.extend({ baseUrl: origin, headers: { 'x-mine': 'a' } });
    await fails(service.request(url), 'BAD_REDIRECT', 'sameOrigin: false');
    same((await service.request(url, { sameOrigin: false })).response.history, []);
  },

  async "follows a redirect and shows an upload's progress for a service at the page's origin"({
    newClient,
    at,
    state,
  }) {
    const service = newClient().extend({ baseUrl: '/', headers: { 'x-mine': 'a' } });
    same((await service.get('redirect', { query: { to: '/echo' } }).json()).headers['x-mine'], 'a');
    await fails(service.get('redirect', { query: { to: at('echo') } }), 'BAD_REDIRECT');
    await fails(service.post('redirect', { query: { to: at('echo') }, body: 'a' }), 'NETWORK_FAILED');
    let sent = 0;
    const onProgress = ({ direction, transferred }) => direction === 'upload' && (sent = transferred);
    const { size } = await service.post('echo', { body: UPLOAD(), onProgress }).json();
    same([sent, (await state()).count], [size, 0]);
  },

  async 'fails an upload that the server does not read, or that the network times out'({ newClient, at }) {
    const client = newClient({ onProgress() {} });
    await fails(
      client.post(at('hang'), { body: UPLOAD(), stallTimeout: 300, timeout: 60_000 }),
      'STALL_TIMEOUT',
    );
    const { prototype } = XMLHttpRequest;
    const send = Object.getOwnPropertyDescriptor(prototype, 'send');
    prototype.send = function (body) {
      send.value.call(Object.assign(this, { timeout: 50 }), body);
    };
    await fails(client.post(at('hang'), { body: UPLOAD() }), 'NETWORK_FAILED').finally(() =>
      Object.defineProperty(prototype, 'send', send),
    );
  },

  async 'sends a keepalive fetch at once, though no slot is free'({ newClient, at }) {
    const client = newClient({ maxConcurrency: 1, maxQueued: 1 });
    times(2, () => client.request(at('hang')));
    same((await client.fetch(at('echo'), { method: 'POST', body: 'bye', keepalive: true })).status, 200);
  },

  async 'reads a body whose coding only the browser knows'({ newClient, at }) {
    for (const coding of ['dcz', 'future']) {
      const fetch = () =>
        new Response('decoded', { headers: { 'content-encoding': coding, 'content-length': 3 } });
      same(await newClient({ fetch }).get(at('echo')).text(), 'decoded');
    }
  },

  async "tells of an upload's progress, and cancels it"({ newClient, at, state }) {
    const client = newClient();
    const form = new FormData();
    form.append('file', UPLOAD());
    for (const body of [UPLOAD(), form, 'small']) {
      let last;
      const onProgress = (progress) => progress.direction === 'upload' && (last = progress);
      const { response, stats } = await client.request(at('echo'), { body, onProgress });
      same(
        [last.transferred, last.total, stats.bytesSent, response.headers['content-type']],
        [...times(3, () => response.json().size), 'application/json'],
      );
    }
    const handle = client.request(at('hang'), { body: UPLOAD(), onProgress: () => handle.cancel() });
    await fails(handle, 'CANCELLED');
    await fails(client.request(at('closed'), { body: UPLOAD(), onProgress() {} }), 'NETWORK_FAILED');
    await until(async () => (await state()).count >= 4);
  },

  async 'gives a total only where the length is sure'({ newClient, at }) {
    const totals = [];
    for (const url of ['/big', '/gzip', at('gzip')])
      await newClient().request(url, { onProgress: ({ total }) => (totals[url.length] = total ?? 'none') });
    same(totals.flat(), [3_000_000, 'none', 'none']);
  },

  async 'passes credentials on, and leaves caching to the browser'({ newClient, at }) {
    const client = newClient();
    await client.request(at('cookie'), { credentials: 'include' });
    const cookies = [
      (await client.request(at('echo'))).response.json(),
      (await client.request(at('echo'), { credentials: 'include' })).response.json(),
      await (await client.fetch(at('echo'), { credentials: 'include' })).json(),
      await (await client.fetch(new Request(at('echo'), { credentials: 'include' }))).json(),
      (await client.request('/echo', { credentials: 'omit' })).response.json(),
    ];
    same(
      cookies.map(({ headers }) => headers.cookie),
      [undefined, 'a=b', 'a=b', 'a=b', undefined],
    );
    const texts = [];
    for (const cache of [undefined, true, false])
      texts.push((await client.request(at('cached', { id: `c${at('')}` }), { cache })).response.text());
    same(texts, ['1', '1', '2']);
  },

  async 'does not let a progress listener change a fetch'({ newClient, at }) {
    const client = newClient({ cache: false }).on('progress', () => {});
    const aborter = new AbortController();
    const text = (
      await client.fetch(at('drip'), { method: 'POST', body: 'a'.repeat(70_000), signal: aborter.signal })
    ).text();
    aborter.abort();
    same(await text.catch(({ name }) => name), 'AbortError');
    const texts = [];
    for (const _ of [1, 2])
      texts.push(await (await client.fetch(new Request(at('cached', { id: `c${at('')}` })))).text());
    same(texts, ['1', '2']);
    await client.request(at('cookie'), { credentials: 'include' });
    const { response } = await client.request(new Request(at('echo'), { credentials: 'include' }), {
      credentials: 'omit',
    });
    same(response.json().headers.cookie, undefined);
  },

  async 'can take the place of the global fetch'({ newClient, at }) {
    const original = fetch;
    const client = newClient({ retry: 1, maxConcurrency: 1 });
    globalThis.fetch = (...given) => Promise.resolve().then(() => client.fetch(...given));
    same(
      await fetch(at('flaky', { fails: 1, status: 503 }))
        .then((response) => response.text())
        .finally(() => (globalThis.fetch = original)),
      'ok',
    );
  },
};
