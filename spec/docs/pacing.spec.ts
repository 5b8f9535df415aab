import { expect } from 'chai';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInNewContext } from 'node:vm';
import { ROOT } from '../support/child.js';
import { newClient, times, until } from '../support/client.js';
import { answer, inTurn, ok, serve } from '../support/servers.js';

const PAGE = readFileSync(join(ROOT, 'docs/pacing.md'), 'utf8');

/** A client with the options that the recipe under this heading gives it. */
function clientOf(heading) {
  const options = /new MultiClient\((\{.*?^\})\);/ms.exec(PAGE.split(`## ${heading}\n`)[1])[1];
  const process = { env: { GITHUB_TOKEN: 'token' } };
  return newClient(runInNewContext(`(${options.replace('TOKEN!', 'TOKEN')})`, { process }));
}

const json = (status, headers, value) =>
  answer(status, { 'content-type': 'application/json', ...headers }, JSON.stringify(value));

describe("the pacing page's recipes", () => {
  const left = { 'x-ratelimit-limit': 5000, 'x-ratelimit-remaining': 4000, 'x-ratelimit-reset': 3600 };

  it("wait a minute at GitHub's secondary limit, and lose nothing", async () => {
    const site = await serve(json(403, left, { message: 'You have exceeded a secondary rate limit.' }));
    const github = clientOf('GitHub');
    const handles = times(100, () => github.request(site.url));
    await until(() => handles.every(({ waiting }) => waiting?.wait > 45_000));
    expect(site.seen.length).to.be.at.most(10);
    github.cancelAll();
  });

  it("return GitHub's other 403s", async () => {
    const site = await serve(json(403, left, { message: 'Resource not accessible' }));
    expect([(await clientOf('GitHub').request(site.url)).response.status, site.seen.length]).to.deep.equal([
      403, 1,
    ]);
  });

  for (const [code, status, requests] of [
    ['insufficient_quota', 429, 1],
    ['rate_limit_exceeded', 200, 2],
  ]) {
    it(`end with ${status} after an LLM API's ${code}`, async () => {
      const site = await serve(inTurn(json(429, {}, { error: { code } }), ok));
      const response = await clientOf('An LLM API').fetch(site.url, { method: 'POST', body: '{}' });
      expect([response.status, site.seen.length]).to.deep.equal([status, requests]);
    });
  }
});
