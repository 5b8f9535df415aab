// Compiled and never run. Each @ts-expect-error fails the check if its line is accepted.
import { AbortController as PolyfilledController } from 'abort-controller';
import { Form, MultiClient, type Outcome } from 'multiclient';
import { Api } from 'multiclient/api';
import { CookieJar } from 'tough-cookie';
import { MockAgent } from 'undici';

const is = <T>(value: T): T => value;

const client = new MultiClient<{ id: number }>({ cookieJar: new CookieJar(), dispatcher: new MockAgent() });
client.on('response', ({ request, response }) =>
  is<[number, string[] | undefined]>([request.context.id, response.headers['set-cookie']]),
);
client.on('error', ({ request, code }) => is<[number, string]>([request.context.id, code]));
client.request('/', { signal: new PolyfilledController().signal, body: new Form(), headers: new Headers() });
client.request(new Request('/'), {
  signal: AbortSignal.abort(),
  body: new FormData(),
  headers: [['a', 'b']],
});
is<typeof fetch>(client.fetch);
is<string>((await new MultiClient().request({ url: '/', context: 'inferred' })).request.context);
interface Filter {
  page: number;
}
const [first, second] = await new MultiClient().all(['/', { url: '/', context: 1 }], {
  query: is<Filter>({ page: 1 }),
});
is<number[]>([first.response.status, second.request.context, (await client.all(new Set(['/']))).length]);
// @ts-expect-error: no such event
client.on('respons', () => {});
// @ts-expect-error: no such option
client.request('/', { timout: 1 });
// @ts-expect-error: the wrong context
client.request('/', { context: 'text' });

export function narrow({ response, error }: Outcome): number | string {
  // @ts-expect-error: not checked yet
  is<number>(response.status);
  return error ? error.code : response.status;
}

const handlers = { add: async (terms: { a: number; b: number }) => terms.a + terms.b, ping: () => 'pong' };
const api = new Api<typeof handlers>({ serverUrl: '/' });
is<[number, string]>([await api.send('add', { a: 1, b: 2 }), await new Api({ handlers }).send('ping')]);
for await (const outcome of api.queue())
  if (outcome.name === 'add' && !outcome.error) is<number>(outcome.value + outcome.payload.a);
// @ts-expect-error: no such call
await api.send('subtract', { a: 1, b: 2 });
// @ts-expect-error: the wrong payload
await api.send('add', { a: '1', b: 2 });
// @ts-expect-error: only one payload travels
await new Api({ handlers: { sum: (a: number, b = 0) => a + b } }).send('sum', 1, 2);
// @ts-expect-error: no payload
api.queue().add('add');
