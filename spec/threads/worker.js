// With a port, fetches one URL through it. Without one, lends a jar that never answers.
import { parentPort, workerData } from 'node:worker_threads';
import { MultiClient } from 'multiclient';
import { share, shared } from 'multiclient/threads';

if (workerData.port) {
  const { response } = await new MultiClient(shared(workerData.port)).request(workerData.url);
  parentPort.postMessage(response.text());
} else {
  const getCookieString = () => new Promise(() => parentPort.postMessage('asked'));
  const port = share({ cookieJar: { getCookieString } });
  parentPort.postMessage(port, [port]);
  parentPort.on('message', () => {});
}
