const { DnsCache, MultiClient } = require('multiclient');
const { serve } = require('./server.cjs');

test("jsdom's browser condition still gives the Node.js build", async () => {
  const site = await serve();
  const client = new MultiClient({ retry: 1, cache: true, lookup: new DnsCache().lookup });
  expect((await client.request(site.url)).response.status).toBe(200);
  await client.close();
  site.close();
});
