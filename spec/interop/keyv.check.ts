import { expect } from 'chai';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { FRESH, serveCounted } from '../node/cache/support.js';
import { ROOT } from '../support/child.js';
import { times, until } from '../support/client.js';
import { afterTest } from '../support/hooks.js';
import { run } from '../support/package.js';
import { freePorts, startProgram } from '../support/programs.js';

async function startRedis(port) {
  const program = await startProgram('redis-server', port, () => [
    '--port',
    `${port}`,
    '--bind',
    '127.0.0.1',
    '--save',
    '',
  ]);
  afterTest(() => program.stop());
  return program;
}

/** Returns a function that has the process send requests. It fails if the process has ended. */
async function startProcess(folder, port) {
  const child = fork(join(import.meta.dirname, 'keyv-process.js'), [folder, port], { execArgv: [] });
  afterTest(() => child.kill('SIGKILL'));
  const exited = once(child, 'exit').then(([code]) => new Error(`the process has exited with ${code}`));
  const answer = async () => {
    const result = await Promise.race([once(child, 'message'), exited]);
    if (result instanceof Error) throw result;
    return result[0];
  };
  await answer();
  return (urls, options = {}, clears = false) => (
    child.send({ urls: [urls].flat(), options, clears }),
    answer()
  );
}

for (const [version, folder] of [
  [5, ROOT],
  [6, join(import.meta.dirname, 'keyv6')],
]) {
  describe(`two processes with Keyv ${version} on one redis-server`, () => {
    let port, redis, one, other;
    const seen = async (asked) => String((await asked).seen);
    before(() => folder === ROOT || run(folder, 'npm', 'ci'));
    beforeEach(async () => {
      [port] = await freePorts(1);
      redis = await startRedis(port);
      [one, other] = await Promise.all(times(2, () => startProcess(folder, port)));
    });

    it("share each caller's entries, and hear of each other's writes", async () => {
      const { url } = await serveCounted(FRESH);
      const [ann, bob] = ['ann', 'bob'].map((name) => ({ headers: { 'x-shop-id': name } }));
      expect([await seen(one(url, ann)), await seen(one(url, bob))]).to.deep.equal([
        'network 1',
        'network 2',
      ]);
      expect([await seen(other(url, ann)), await seen(other(url, bob))]).to.deep.equal([
        'cache 1',
        'cache 2',
      ]);
      await other(url, { method: 'PUT', auth: { bearer: 'a' } });
      expect([await seen(one(url, ann)), await seen(other(url, ann))]).to.deep.equal([
        'network 4',
        'cache 4',
      ]);
      await other([], {}, true);
      expect(await seen(one(url, ann))).to.equal('network 5');
    });

    it('serve every request while Redis is killed, and share again when it is back', async () => {
      const { url } = await serveCounted(FRESH);
      const urls = times(200, (index) => `${url}/${index % 20}`);
      await one(urls);
      await until(async () => (await seen(other(urls[0]))).startsWith('cache'));
      for (let round = 0; round < 6; round++) {
        const [, ...answers] = await Promise.all([
          round === 1 && redis.stop('SIGKILL'),
          one(urls),
          other(urls),
        ]);
        for (const answer of answers) {
          expect(answer.seen.filter((text) => !/^(cache|network|shared) /.test(text))).to.deep.equal([]);
          expect(answer.storeErrors > 0 || round < 5).to.equal(true);
        }
      }
      await one(url, { method: 'PUT' });
      await startRedis(port);
      await until(async () => (await one(url), (await seen(other(url))).startsWith('cache')));
    });
  });
}
