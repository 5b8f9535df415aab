// One worker logs in, and another is recognised, because both use the main thread's cookie jar.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { DnsCache, MultiClient } from 'multiclient';
import { share, shared } from 'multiclient/threads';
import { CookieJar } from 'tough-cookie';
import { listen } from './demo-server.js';

if (isMainThread) {
  const site = await listen((request, response) => {
    response.setHeader('set-cookie', 'visitor=1').end(request.headers.cookie ?? 'no cookie');
  });
  const lent = { cookieJar: new CookieJar(), lookup: new DnsCache().lookup };
  for (const name of ['first', 'second']) {
    const port = share(lent);
    const worker = new Worker(new URL(import.meta.url), {
      workerData: { port, url: site.url },
      transferList: [port],
    });
    console.log(name, 'worker sent', ...(await once(worker, 'message')));
  }
  site.close();
} else {
  const client = new MultiClient(shared(workerData.port));
  parentPort?.postMessage(await client.get(workerData.url).text());
}
