import { MultiClient } from 'multiclient';
import { sendThrough } from 'multiclient/testing';
import { expect, onTestFinished, test, vi } from 'vitest';
import timerCases from './timer-cases.cjs';

timerCases(test, MultiClient, {
  install: () => vi.useFakeTimers(),
  advance: (time) => vi.advanceTimersByTimeAsync(time),
  restore: () => vi.useRealTimers(),
});

test('one advance of the clock runs all the retries of a mocked fetch', async () => {
  const statuses = [503, 503, 200];
  vi.useFakeTimers();
  vi.stubGlobal('fetch', async () => new Response('body', { status: statuses.shift() }));
  onTestFinished(sendThrough());
  onTestFinished(() => void vi.useRealTimers().unstubAllGlobals());
  const handle = new MultiClient({ retry: 2 }).get('http://127.0.0.1:9');
  await vi.advanceTimersByTimeAsync(60_000);
  expect(statuses).toEqual([]);
  const { response, stats } = await handle;
  expect([response.status, stats.attempts]).toEqual([200, 3]);
});
