// Signs each exchange with AWS Signature Version 4. The server checks it against the bytes that arrived.
import { buffer } from 'node:stream/consumers';
import aws4 from 'aws4';
import { MultiClient } from 'multiclient';
import { listen } from './demo-server.js';

const credentials = { accessKeyId: 'id', secretAccessKey: 'secret' };
const scope = { service: 'execute-api', region: 'eu-west-1' };

const site = await listen(async (request, response) => {
  const { method, url: path, headers } = request;
  const names = /SignedHeaders=([^,]*)/.exec(headers.authorization ?? '')?.[1]?.split(';') ?? [];
  const signed = Object.fromEntries(names.map((name) => [name, headers[name]]));
  const expected = aws4.sign(
    { ...scope, method, path, headers: signed, body: await buffer(request) },
    credentials,
  );
  response.end(expected.headers?.Authorization === headers.authorization ? 'valid' : 'forged');
});

const client = new MultiClient({
  beforeSend(outgoing) {
    const { url, method, body } = outgoing;
    const { origin, host, pathname, search } = new URL(url);
    if (origin !== site.url) return;
    const headers = /** @type {Record<string, string>} */ (outgoing.headers);
    const signed = aws4.sign({ ...scope, host, path: pathname + search, method, headers, body }, credentials);
    outgoing.headers = signed.headers ?? {};
  },
});

const results = await client.all([
  { url: `${site.url}/items?b=2&a=1`, json: { name: 'Grüße' } },
  new Request(`${site.url}/items/1`, { method: 'PUT', body: 'from a Request' }),
]);
for (const { response } of results) console.log(response.text());
site.close();
