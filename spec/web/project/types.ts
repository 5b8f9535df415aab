import { MultiClient } from 'multiclient';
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
