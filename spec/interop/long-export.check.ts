import { expect } from 'chai';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startNode, tempFolder } from '../support/child.js';
import { times, until } from '../support/client.js';
import { serve } from '../support/servers.js';
import { install, linesOf, load } from './long-project.js';

const posts = times(90, (index) => ({ id: index + 1, title: `post ${index + 1}` }));
const comments = times(180, (index) => ({ id: index + 1, postId: (index % 90) + 1 }));
const WHOLE = posts.map((post) => ({
  ...post,
  comments: comments.filter(({ postId }) => postId === post.id),
}));

describe('export.js, with json-server behind express-rate-limit', () => {
  before(install);

  /** `intercept` sees each request that the limiter lets through. */
  async function setUp(limit, windowMs, intercept = (_request, _response, next) => next()) {
    const app = load('express')()
      .use(load('express-rate-limit').rateLimit({ limit, windowMs, standardHeaders: 'draft-8' }))
      .use(intercept)
      .use(load('json-server').router(structuredClone({ posts, comments })));
    const site = await serve(app);
    const output = join(tempFolder(), 'posts.ndjson');
    const written = () => (existsSync(output) ? linesOf(readFileSync(output, 'utf8')) : []);
    return {
      asked: () => site.seen.map((request: any) => request.originalUrl),
      start: () => startNode(['docs/examples/export.js', site.url, output]),
      written: () =>
        written()
          .map((line) => JSON.parse(line))
          .sort((a, b) => a.id - b.id),
    };
  }

  for (const [signal, where, path] of [
    ['SIGINT', 'in the middle of a page', '/posts/45/comments'],
    ['SIGINT', 'while a page is on its way', '/posts?_page=3&_limit=20'],
    ['SIGKILL', 'in the middle of a page', '/posts/45/comments'],
  ] as const) {
    it(`goes on from its saved page after ${signal} ${where}, and loses and repeats no item`, async () => {
      const { asked, start, written } = await setUp(30, 1000, (request, _response, next) => {
        if (request.url !== path || first.child.killed) return next();
        first.child.kill(signal);
        setTimeout(next, 200);
      });
      const first = start();
      const stopped = await first.ended;
      expect(stopped.code, stopped.stderr).to.equal(signal === 'SIGINT' ? 130 : null);
      const [before, count] = [written().map(({ id }) => id), asked().length];
      expect(before.length).to.be.within(40, 60);
      // A drain lets it finish.
      if (signal === 'SIGINT' && path.includes('45')) expect(before).to.include(45);

      const { code, stderr } = await start().ended;
      expect(code, stderr).to.equal(0);
      expect(written()).to.deep.equal(WHOLE);
      const again = asked().slice(count);
      expect(again.find((url) => url.includes('_page'))).to.equal('/posts?_page=3&_limit=20');
      expect(again.filter((url) => before.includes(Number(url.split('/')[2])))).to.deep.equal([]);
      expect(linesOf(stderr).at(-1)).to.match(/^\d+ of \d+ done, [\d.]+\/s, in \d+ s$/);
    });
  }

  it('says that it waits for the quota, and Ctrl-C does not wait for it', async () => {
    const { start, written } = await setUp(30, 240_000);
    const { child, output, ended } = start();
    await until(() => /waiting 4 min for the quota of 127\.0\.0\.1:\d+\n/.test(output.stderr));
    child.kill('SIGINT');
    const { code, stderr } = await ended;
    expect([code, written().length], stderr).to.deep.equal([130, 28]);
    expect(linesOf(stderr).at(-1)).to.include('30 of 95 done, 12 cancelled');
  });
});
