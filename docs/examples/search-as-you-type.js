// Each keystroke replaces the search before it, so a slow old answer can never overwrite a new one.
import { setImmediate as nextKeystroke } from 'node:timers/promises';
import { MultiClient } from 'multiclient';
import { listen } from './demo-server.js';

const site = await listen();
const client = new MultiClient({ baseUrl: site.url });

/** @param {string} text */
async function onInput(text) {
  try {
    const found = await client.get('/search?delay=200', { query: { q: text }, replaces: 'search' }).json();
    console.log('showing', found);
  } catch (error) {
    if (!(error instanceof Error) || error.name !== 'AbortError') throw error;
    console.log('dropped', text);
  }
}

for (const text of ['c', 'cu', 'cur', 'curl']) {
  void onInput(text);
  await nextKeystroke();
}

await client.close();
site.close();
