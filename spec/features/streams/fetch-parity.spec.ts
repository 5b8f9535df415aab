import { expect } from 'chai';
import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { newClient, times } from '../../support/client.js';
import { answer, byPath, deadUrl, never, serve } from '../../support/servers.js';

/** The headers that each adds by itself, which the docs list as different. */
const OWN_HEADERS = /^(user-agent|accept-encoding|accept-language|sec-fetch-mode|connection)$/;

const ROUTES = {
  '/never': never,
  '/open': (_request, response) => response.write('first'),
  '/cut': (request, response) =>
    response.writeHead(200, { 'content-length': 9 }).write('half', () => request.socket.end()),
  '/text': answer(
    200,
    { 'set-cookie': ['a=1', 'b=2'], list: ['a', 'b'], empty: '', wide: 'caf\xe9' },
    '\ufefftext',
  ),
  '/large': answer(200, {}, Buffer.alloc(2 ** 20, 'a')),
  '/packed': answer(404, { 'content-encoding': 'gzip' }, gzipSync('gone')),
  '/corrupt': answer(200, { 'content-encoding': 'gzip' }, 'not gzip'),
  '/form': answer(200, { 'content-type': 'application/x-www-form-urlencoded' }, 'a=1'),
  '/loop': answer(302, { location: '/loop' }),
  '/nowhere': answer(302, {}, 'stay'),
  '/ftp': answer(302, { location: 'ftp://127.0.0.1/' }),
  ...Object.fromEntries([204, 205, 304].map((status) => [`/${status}`, answer(status)])),
  ...Object.fromEntries(
    [301, 302, 303, 307, 308].map((status) => [`/${status}`, answer(status, { location: '/?to#part' })]),
  ),
};

async function sent(promise) {
  const response = await promise;
  const { headers, body, ...rest } = await response.json();
  const boundary = /boundary=(.*)/.exec(headers['content-type'])?.[1];
  if (boundary) delete headers['content-length'];
  const kept = Object.entries(headers).filter(([name]) => !OWN_HEADERS.test(name));
  const all = JSON.stringify({
    ...rest,
    body,
    headers: Object.fromEntries(kept),
    url: response.url,
    redirected: response.redirected,
  });
  return JSON.parse(boundary ? all.replaceAll(boundary, 'BOUNDARY') : all);
}

async function received(promise) {
  const response = await promise;
  const { status, statusText, ok, url, redirected, type, body } = response;
  const headers = [...response.headers].filter(([name]) => name !== 'date');
  return {
    status,
    statusText,
    ok,
    url,
    redirected,
    type,
    headers,
    hasBody: body !== null,
    text: await response.text(),
  };
}

function formData() {
  const form = new FormData();
  form.append('a', 'é\n');
  form.append('b', new Blob(['bytes'], { type: 'a/b' }), 'b.txt');
  return form;
}

const post =
  (body, init = {}) =>
  (fetch, url) =>
    sent(fetch(url, { method: 'POST', body: body(), duplex: 'half', ...init }));
const withHeaders = (headers) => (fetch, url) => sent(fetch(url, { headers }));
const digest = (text) => `sha256-${createHash('sha256').update(text).digest('base64')}`;

/** Each is run with both, and must give the same value or the same kind of error. */
const CASES = {
  'a URL object': (fetch, url) => sent(fetch(new URL(`${url}/a b/../é?q=é#part`))),
  'an object that prints as a URL': (fetch, url) => sent(fetch({ toString: () => url })),
  'a null init': (fetch, url) => sent(fetch(url, null)),
  'a lower-case method': (fetch, url) => sent(fetch(url, { method: 'put' })),
  'a Request with a body': (fetch, url) =>
    sent(fetch(new Request(url, { method: 'PUT', body: 'a', headers: { a: '1' } }))),
  'a Request under an init': (fetch, url) =>
    sent(
      fetch(new Request(url, { method: 'PUT', body: 'a', headers: { a: '1' } }), {
        method: 'POST',
        headers: { b: '2' },
      }),
    ),
  'a used Request': async (fetch, url) => {
    const request = new Request(url, { method: 'PUT', body: 'a' });
    await request.text();
    return fetch(request);
  },
  'a data URL': (fetch) => received(fetch('data:text/plain,a%20b')),
  'a relative URL': (fetch) => fetch('/path'),
  'an ftp URL': (fetch) => fetch('ftp://127.0.0.1/'),
  'a bad method': (fetch, url) => fetch(url, { method: 'a b' }),
  'a bad redirect mode': (fetch, url) => fetch(url, { redirect: 'no' }),
  'a bad signal': (fetch, url) => fetch(url, { signal: {} }),
  'a GET with a body': (fetch, url) => fetch(url, { body: 'a' }),

  'header values that are not text': withHeaders({ a: true, b: 1, c: null, d: ['x', 'y'], e: '' }),
  'header values with space around them': withHeaders({ a: 'token\n', b: '\t b \r\n' }),
  'repeated headers': withHeaders([
    ['a', '1'],
    ['A', '2'],
    ['cookie', 'a=1'],
    ['cookie', 'b=2'],
  ]),
  'a Headers': withHeaders(new Headers({ Accept: 'a/b', 'X-A': 'é' })),
  'a line break in a header': withHeaders({ a: 'b\r\nc: d' }),
  'a wide character in a header': withHeaders({ a: '€' }),
  'a bad header name': withHeaders({ 'a b': 'c' }),

  'a text body': post(() => 'é'),
  'an empty body': post(() => ''),
  'no body': post(() => null),
  'a number as body': post(() => 7),
  'an object as body': post(() => ({ a: 1 })),
  'a view as body': post(() => new Uint16Array([1, 2, 3]).subarray(1)),
  'an ArrayBuffer as body': post(() => new ArrayBuffer(2)),
  'URLSearchParams as body': post(() => new URLSearchParams({ a: 'b é' })),
  'a Blob as body': post(() => new Blob(['a'], { type: 'a/b' })),
  'a FormData as body': post(formData),
  'a web stream as body': post(() => new Blob(['a', 'b']).stream()),
  'a Node.js stream as body': post(() => Readable.from([Buffer.from('a')])),
  'a body with a type of its own': post(() => '{}', { headers: { 'Content-Type': 'a/b' } }),

  ...Object.fromEntries(
    [301, 302, 303, 307, 308].map((status) => [
      `a POST through a ${status}`,
      (fetch, url) => post(() => 'a', { headers: { authorization: 'a' } })(fetch, `${url}/${status}`),
    ]),
  ),
  'a stream through a 307': (fetch, url) => post(() => new Blob(['a']).stream())(fetch, `${url}/307`),
  'a manual redirect': (fetch, url) => received(fetch(`${url}/302`, { redirect: 'manual' })),
  'a refused redirect': (fetch, url) => fetch(`${url}/302`, { redirect: 'error' }),
  'a refused redirect without a Location': (fetch, url) => fetch(`${url}/nowhere`, { redirect: 'error' }),
  ...Object.fromEntries(
    ['loop', 'nowhere', 'ftp', 'text', 'packed', 'corrupt', 'cut', '204', '205', '304'].map((path) => [
      `the response /${path}`,
      (fetch, url) => received(fetch(`${url}/${path}`)),
    ]),
  ),
  'a HEAD': async (fetch, url) => (await fetch(`${url}/text`, { method: 'HEAD' })).body,
  'a refused connection': async (fetch) => fetch(await deadUrl()),
  'a matching integrity': async (fetch, url) =>
    (await fetch(`${url}/form`, { integrity: digest('a=1') })).text(),
  'a wrong integrity': (fetch, url) => fetch(`${url}/form`, { integrity: digest('other') }),

  'a signal that is aborted already': (fetch, url) => fetch(url, { signal: AbortSignal.abort() }),
  'a signal with a reason': (fetch, url) =>
    fetch(url, { signal: AbortSignal.abort('why') }).catch((reason) => reason),
  'a timeout before the head': (fetch, url) => fetch(`${url}/never`, { signal: AbortSignal.timeout(10) }),
  ...Object.fromEntries(
    ['open', 'text'].map((path) => [
      `an abort before /${path} is read`,
      async (fetch, url) => {
        const controller = new AbortController();
        const response = await fetch(`${url}/${path}`, { signal: controller.signal });
        controller.abort();
        return response.text();
      },
    ]),
  ),
  'an abort during a read': async (fetch, url) => {
    const controller = new AbortController();
    const reader = (await fetch(`${url}/open`, { signal: controller.signal })).body.getReader();
    await reader.read();
    const pending = reader.read();
    controller.abort(new RangeError());
    return pending;
  },
  'a cancelled body': async (fetch, url) => {
    const response = await fetch(`${url}/open`);
    await response.body.cancel('why');
    return [response.bodyUsed, await response.body.getReader().read()];
  },

  'a clone': async (fetch, url) => {
    const response = await fetch(`${url}/302`);
    const [clone, original] = [await received(response.clone().clone()), await received(response)];
    return [clone.url, clone.redirected, clone.type, clone.text === original.text];
  },
  'a large clone that is read second': async (fetch, url) => {
    const response = await fetch(`${url}/large`);
    const clone = response.clone();
    return [(await response.text()).length, (await clone.blob()).size];
  },
  'a second read': async (fetch, url) => {
    const response = await fetch(`${url}/text`);
    await response.text();
    return response.text();
  },
  'a form as response': async (fetch, url) => [...(await (await fetch(`${url}/form`)).formData())],
  'bad JSON': async (fetch, url) => (await fetch(`${url}/text`)).json(),
  'many bodies that are read afterwards': async (fetch, url) => {
    const responses = await Promise.all(times(51, () => fetch(`${url}/large`)));
    return Promise.all(responses.map(async (response) => (await response.arrayBuffer()).byteLength));
  },
};

describe("client.fetch, beside Node.js's own", () => {
  for (const [name, run] of Object.entries(CASES)) {
    it(`does the same with ${name}`, async () => {
      const { url } = await serve(byPath(ROUTES));
      const outcomeOf = (fetch) =>
        run(fetch, url).then(
          (value) => ({ value }),
          (error) => ({
            error: error.name,
            network: /^(fetch failed|terminated)$/.test(error.message) && error.message,
          }),
        );
      const [ours, theirs] = [await outcomeOf(newClient().fetch), await outcomeOf(fetch)];
      // Node.js finds this out only when it comes to send, and so calls it a failure of the network.
      if (name === 'an ftp URL') theirs.network = false;
      expect(ours).to.deep.equal(theirs);
    });
  }
});
