import { MultiClient } from 'multiclient';
import { batches, createClient, retry, tokens } from 'multiclient/lite';
import { MultiClient as Named, type Requester } from 'multiclient/web';

const client: Named = new MultiClient({
  adaptive: true,
  breaker: true,
  credentials: 'include',
  cache: false,
});
const service: Requester = client.extend({ baseUrl: '/api/' });
const { response } = await service.request('a', { body: new FormData() });
export const parts: [Uint8Array<ArrayBuffer>, Blob, ReadableStream<Uint8Array>] = [
  response.body,
  response.blob(),
  (await client.stream('a')).body,
];
client.request('a').priority = 1;

// @ts-expect-error
void client.request('a', { proxy: 'a' });
// @ts-expect-error
void client.request('a', { saveTo: 'a' });
// @ts-expect-error
new MultiClient({ cache: { maxSize: 1 } });
// @ts-expect-error
new MultiClient({ lookup() {} });
// @ts-expect-error
void client.connect('a');
// @ts-expect-error
void response.body.readUInt8(0);

const plain = createClient({ baseUrl: '/api/', auth: { bearer: 'a' }, timeout: 1 });
const some = createClient({ retry: 2, auth: { bearer: () => 'a' } }, [retry, tokens, batches]);
void plain.on('response', ({ response }) => response.status).request('a', { replaces: 'a' });
void some.extend({ retry: 1 }).all(['a', { url: 'b', retry: 0, required: true }]);
export const id: number = createClient<{ id: number }, 'retry'>({ retry: 1 }, [retry]).request('a').request
  .context.id;
// @ts-expect-error
createClient({ retry: 2 });
// @ts-expect-error
createClient({ adaptive: true }, [retry]);
// @ts-expect-error
createClient({ auth: { bearer: () => 'a' } });
// @ts-expect-error
createClient({ retyr: 2 }, [retry]);
// @ts-expect-error
void plain.request({ url: 'a', retry: 1 });
// @ts-expect-error
void plain.on('idle', () => {}).all(['a']);
// @ts-expect-error
export const { fetch } = some.extend({});
// @ts-expect-error
void some.extend({}).extend({ hedgeAfter: 1 });
// @ts-expect-error
void some.each(['a'], { dedupe: true });
// @ts-expect-error
void some.queue().add('a', { interceptors: [] });
