import { expect } from 'chai';
import { showProgress } from '../../../src/progress/index.js';
import { runScript } from '../../support/child.js';
import { newClient, times, until } from '../../support/client.js';
import { afterTest } from '../../support/hooks.js';
import { answer, deadUrl, inTurn, never, ok, serve } from '../../support/servers.js';

/** Shows progress on a terminal so wide, or without `columns` on a pipe. `lines` lack the control characters. */
function watch(client, columns, total) {
  const { TERM } = process.env;
  const [writes, lines] = [[], []];
  const write = (text) => (writes.push(text), lines.push(text.replace('\x1b[K', '').trim()));
  process.env.TERM = 'xterm';
  const stop = showProgress(client, { total, stream: { write, isTTY: columns !== undefined, columns } });
  if (TERM === undefined) delete process.env.TERM;
  else process.env.TERM = TERM;
  afterTest(stop);
  const shows = (pattern) => until(() => lines.some((line) => pattern.test(line)));
  return { writes, lines, stop, shows };
}

const sendMany = (client, url, count) => times(count, () => client.request(url).catch(() => {}));

describe('showProgress', () => {
  it('redraws one line on a terminal, with a bar, and ends it once', async () => {
    const [{ url }, client] = [await serve(), newClient()];
    await client.request(url);
    const { writes, lines, stop, shows } = watch(client, 100, 8);
    const dead = await deadUrl();
    await Promise.all([...sendMany(client, url, 3), ...sendMany(client, dead, 1)]);
    await shows(/^█{12}░{12} 3 of 8 done, 1 failed, [\d.,]+\/s, \d+ s left$/);
    times(2, stop);
    expect(lines.at(-1)).to.match(/3 of 8 done, 1 failed, [\d.,]+\/s, in \d+ s$/);
    for (const text of writes) expect(text[0]).to.equal('\r');
    expect(writes.filter((text) => text.includes('\n'))).to.deep.equal([writes.at(-1)]);
  });

  it('tells the cause and the wait at any width, and never wraps', async () => {
    const site = await serve(inTurn(ok, answer(429, { 'retry-after': 50 })));
    const client = newClient({ adaptive: true, maxConcurrency: 1 });
    const widths = [12, 20, 30, 40, 60, 80, 200];
    const screens = widths.map((columns) => watch(client, columns, 1000));
    sendMany(client, site.url, 5);
    for (const [index, { lines, shows }] of screens.entries()) {
      await shows(/quota \d\d s|\d\d s for the.* quota/);
      for (const line of lines) expect(line.length, line).to.be.below(widths[index]);
    }
    expect(screens.at(-1).lines.at(-1)).to.include('1 of 1,000 done').and.include(site.host);
  });

  const forever = () => new Promise(() => {});
  const causes = [
    ['a rate', ok, { rateLimit: { requests: 1, interval: 60_000 } }, /waiting \d\d s for your rate limit/],
    ['a backoff', answer(500), { retry: { delay: () => 60_000 } }, /backoff .* next try in \d\d s/],
    ['a token', ok, { auth: { bearer: forever } }, /waiting for a token/],
    ['an interceptor', ok, { interceptors: [forever] }, /waiting for a hook/],
    ['a silent server', never, { maxConcurrency: 1 }, /nothing has ended for \d+ s: 1 running .*concurrency/],
  ];
  for (const [name, handler, options, words] of causes) {
    it(`names ${name}, on a terminal and in plain lines`, async () => {
      const [{ url }, client] = [await serve(handler), newClient(options)];
      const [terminal, pipe] = [watch(client, 140), watch(client)];
      sendMany(client, url, 2);
      await Promise.all([terminal.shows(words), pipe.shows(words)]);
      expect(pipe.writes.length).to.be.below(3);
      for (const text of pipe.writes) expect(text).to.match(/^[ -~]+\n$/);
    });
  }

  it('does not show a limitKey that may be a secret', async () => {
    const limitKey = `sk-${'a1B2'.repeat(8)}`;
    const [{ url }, client] = [
      await serve(),
      newClient({ limitKey, rateLimit: { requests: 1, interval: 60_000 } }),
    ];
    const { lines, shows } = watch(client, 200);
    sendMany(client, url, 2);
    await shows(/rate limit/);
    expect(lines.join()).to.not.include('sk-');
  });

  it('takes a total that is known only later', async () => {
    let total = undefined;
    const { lines, shows } = watch(newClient(), 50, () => total);
    await shows(/^0 done/);
    total = 1234;
    await shows(/^0 of 1,234 done/);
    expect(lines.join()).to.not.match(/NaN|Infinity|undefined/);
  });

  it('copes with the keys of a large crawl', () => {
    const keys = times(200_000, (index) => ({ key: `${index}.test`, running: 0, waiting: undefined }));
    const status = { ...newClient().status(), keys };
    const { lines, stop } = watch({ status: () => status });
    stop();
    expect(lines[0]).to.match(/^0 done/);
  });

  it('writes to standard error, and does not keep the process alive', async () => {
    const { url } = await serve();
    const { code, stdout, stderr } = await runScript(`
      import { showProgress } from 'multiclient/progress';
      const client = new MultiClient();
      showProgress(client, { stream: { write() {} } });
      const stop = showProgress(client, { total: 1 });
      await client.request('${url}');
      stop();`);
    expect([code, stdout]).to.deep.equal([0, '']);
    expect(stderr).to.match(/^1 of 1 done, [\d.]+\/s, in \d+ s\n$/m);
  });

  it('refuses bad arguments', () => {
    expect(() => showProgress({})).to.throw(TypeError, 'client');
    for (const options of [{ total: -1 }, { total: '5' }, { stream: {} }, { totl: 1 }])
      expect(() => showProgress(newClient(), options)).to.throw(TypeError, Object.keys(options)[0]);
  });
});
