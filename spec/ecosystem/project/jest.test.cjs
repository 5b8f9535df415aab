const { Form, MultiClient } = require('multiclient');
const { Api } = require('multiclient/api');
const { sendThrough } = require('multiclient/testing');
const { serve } = require('./server.cjs');

require('./timer-cases.cjs')(test, MultiClient, {
  install: () => jest.useFakeTimers(),
  advance: (time) => jest.advanceTimersByTimeAsync(time),
  restore: () => jest.useRealTimers(),
});

test('the parts that are loaded lazily are found', async () => {
  const site = await serve();
  const client = new MultiClient({ baseUrl: site.url });
  expect((await client.request('/korean')).response.text()).toBe('\ub620');
  const body = new Form().add('file', 'text', { filename: 'a.html' });
  expect((await client.request('/', { body })).response.text()).toContain('text/html');
  await expect(client.request('/', { proxy: site.url.replace('http', 'socks5') }).promise).rejects.toThrow(
    /socks5 /i,
  );
  expect(await new Api({ handlers: { ping: () => 'pong' } }).send('ping')).toBe('pong');
  await client.close();
  site.close();
});

test('sendThrough reaches a mocked fetch', async () => {
  const mock = jest.spyOn(globalThis, 'fetch').mockResolvedValue(new Response('mocked'));
  const undo = sendThrough();
  expect((await new MultiClient().request('http://127.0.0.1:9')).response.text()).toBe('mocked');
  undo();
  mock.mockRestore();
});
