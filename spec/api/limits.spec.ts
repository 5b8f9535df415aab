import { expect } from 'chai';
import { getEventListeners } from 'node:events';
import { Api, apiListener } from '../../src/api/index.js';
import { newClient, rejection, times, until } from '../support/client.js';
import { serve } from '../support/servers.js';

for (const place of ['in process', 'over HTTP']) {
  describe(`the limits of calls ${place}`, () => {
    let api;
    let running;
    beforeEach(async () => {
      running = [];
      const handlers = { hold: (value) => new Promise((resolve) => running.push(() => resolve(value))) };
      api = new Api(
        place === 'in process'
          ? { handlers }
          : { serverUrl: (await serve(apiListener(handlers))).url, client: newClient() },
      );
    });

    it('end a call by its timeout or its signal', async () => {
      const controller = new AbortController();
      const calls = [
        api.send('hold', 1, { timeout: 10 }),
        api.send('hold', 1, { signal: controller.signal }),
        api.send('hold', 1, { signal: AbortSignal.abort() }),
      ];
      controller.abort();
      const errors = await Promise.all(calls.map(rejection));
      expect(errors.map(({ code, message }) => `${code} ${/timeout|signal/.exec(message)}`)).to.deep.equal([
        'TRANSPORT_FAILED timeout',
        'TRANSPORT_FAILED signal',
        'TRANSPORT_FAILED signal',
      ]);
      expect(getEventListeners(controller.signal, 'abort')).to.deep.equal([]);
    });

    it('hold calls in a queue, past its maxConcurrency and while it is paused', async () => {
      const queue = api.queue({ maxConcurrency: 2 });
      const controller = new AbortController();
      times(5, (index) => queue.add('hold', index, { signal: index === 2 ? controller.signal : undefined }));
      await until(() => running.length === 2);
      expect(queue.counts).to.include({ running: 2, queued: 3 });
      controller.abort();
      expect(queue.poll()).to.include({ payload: 2 }).and.have.property('error');
      queue.pause();
      running.splice(0).forEach((finish) => finish());
      await until(() => queue.counts.ready === 2);
      expect(queue.counts).to.include({ running: 0, queued: 2 });
      queue.resume();
      await until(() => running.length === 2);
      running.forEach((finish) => finish());
      const values = [];
      for await (const { value } of queue) values.push(value);
      expect(values).to.have.members([0, 1, 3, 4]);
    });

    it('are named if they are bad', async () => {
      for (const [name, value] of [
        ['timeout', -1],
        ['signal', {}],
        ['timout', 1],
      ]) {
        expect((await rejection(api.send('hold', 1, { [name]: value }))).message).to.include(name);
      }
      expect(() => api.queue({ maxConcurrency: -1 })).to.throw(TypeError, 'maxConcurrency');
    });
  });
}
