import { expect } from 'chai';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, startNode } from '../support/child.js';
import { times } from '../support/client.js';
import { serve } from '../support/servers.js';

const FOLDER = join(ROOT, 'docs/examples');
/** msw draws this from newer versions of Node.js as it loads. */
const MSW_WARNING = /^.*ExperimentalWarning: localStorage .*\n.*--trace-warnings.*\n/;
const run = (name, ...args) => startNode([join(FOLDER, name), ...args]).ended;

const OUTPUTS = {
  'api.js': times(2, () => ['3', 'fail HANDLER_FAILED out of stock']).flat(),
  'await.js': [
    '{ id: 1, price: 10 } after 1 redirect',
    '{"id":2,"price":20} {"id":3,"price":30}',
    'HTTP_STATUS 404',
  ],
  'aws-signing.js': ['valid', 'valid'],
  'interceptors.js': ['GET /up 200 primary', 'GET /down 200 mirror'],
  'connect.js': ['HTTP/1.1 200 OK', '{"id":1,"price":10}'],
  'crawler.js': times(7, (index) => `200 /page/${index + 1}`),
  'events.js': ['row', 'event'].flatMap((kind) => [1, 2].map((step) => `${kind} { step: ${step} }`)),
  'link-checker.js': [
    '200 /item/1',
    '302 /moved/2 -> 200 /item/2',
    '404 /missing',
    'CONNECTION_LOST /broken',
  ],
  'oauth.js': ['item 1', 'item 2', 'item 3', '2 tokens'],
  'pass-through.js': ['text/plain from upstream'],
  'services.js': ['/7 as Bearer token', '/?user=7 as Basic YTpi', '/all as key', 'INVALID_REQUEST'],
  'fan-out-server.js': ['total 60', 'cancelled /never/1', 'cancelled /never/2'],
  'search-as-you-type.js': ['dropped c', 'dropped cu', 'dropped cur', "showing [ 'curl result' ]"],
  'testing.js': ['from MockAgent', 'from msw'],
  'threads.js': ['first worker sent no cookie', 'second worker sent visitor=1'],
};

describe('the examples', () => {
  for (const [name, lines] of Object.entries(OUTPUTS)) {
    it(`${name} runs, and ends by itself`, async () => {
      const { code, stdout, stderr } = await run(name);
      expect([code, stderr.replace(MSW_WARNING, '')]).to.deep.equal([0, '']);
      expect(stdout.trim().split('\n')).to.have.members(lines);
    });
  }

  it('are all run here', () => {
    expect(readdirSync(FOLDER)).to.have.members([
      ...Object.keys(OUTPUTS),
      'demo.js',
      'demo-server.js',
      'export.js', // In long-export.check.ts.
      'llm-batch.js', // In long-llm.check.ts.
      'shared-quota.js', // In long-quota.check.ts.
      'msw-server.js',
      'production-server.js', // In server.spec.ts.
      'web', // In web.check.ts.
    ]);
  });

  it("demo.js shows the command, or runs it with the user's arguments", async () => {
    const { code, stdout } = await run('demo.js');
    expect([code, stdout.match(/^(\d{3}|ERR) /gm).length]).to.deep.equal([0, 310]);
    for (const outcome of ['200', '404', 'TIMEOUT', 'CONNECTION_LOST', '━'])
      expect(stdout).to.include(outcome);
    expect(JSON.parse((await run('demo.js', '--json', (await serve()).url)).stdout).status).to.equal(200);
    expect((await run('demo.js', '--nope')).code).to.equal(2);
  });
});
