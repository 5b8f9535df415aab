// A process with a client on Redis, set up as the docs say. It sends what its parent asks for.
import { createRequire } from 'node:module';
import { MultiClient } from 'multiclient';

const [folder, port] = process.argv.slice(2);
const load = createRequire(`${folder}/`);
const [Keyv, KeyvRedis] = ['keyv', '@keyv/redis'].map((name) => load(name).default);
const store = new Keyv(new KeyvRedis(`redis://127.0.0.1:${port}`));
const client = new MultiClient({ cache: { store } });
let storeErrors = 0;
client.on('storeError', () => storeErrors++);

process.on('message', async ({ urls, options, clears }) => {
  if (clears) await client.cache.clear();
  const outcomes = await client.allSettled(urls, options);
  const seen = outcomes.map(({ response, error }) => error?.code ?? `${response.source} ${response.text()}`);
  process.send({ seen, storeErrors });
});
await store.get('connect');
process.send('ready');
