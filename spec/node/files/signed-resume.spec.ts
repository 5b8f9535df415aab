import { expect } from 'chai';
import { once } from 'node:events';
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { runScript, startNode, tempFolder } from '../../support/child.js';
import { fails, newClient } from '../../support/client.js';
import { seededBytes, seededRandom } from '../../support/random.js';
import { answer, serve } from '../../support/servers.js';

const SIZE = 600_000;
const editions = {};
const editionOf = (number) => (editions[number] ??= seededBytes(SIZE, number));

/** Redirects to a link that is signed anew each time. Every edition has the same path, validator and length. */
async function serveSigned() {
  const file = { edition: 0, most: 100_000, path: '/store/a.bin', ranges: [], signature: 0 };
  file.onStop = (response) => response.socket.end();
  const site = await serve(({ headers, url }, response) => {
    if (url === '/a.bin')
      return void response.writeHead(302, { location: `${file.path}?sig=${++file.signature}` }).end();
    const from = headers['if-range'] === '"same"' ? Number.parseInt(headers.range.slice(6)) : 0;
    const range = from > 0 && { 'content-range': `bytes ${from}-${SIZE - 1}/${SIZE}` };
    const bytes = editionOf(file.edition).subarray(from, from + file.most);
    file.ranges.push(from);
    response.writeHead(range ? 206 : 200, { etag: '"same"', 'content-length': SIZE - from, ...range });
    if (from + file.most >= SIZE) response.end(bytes);
    else response.write(bytes, () => file.onStop(response));
    site.server.emit('file');
  });
  return Object.assign(file, site, { url: `${site.url}/a.bin` });
}

describe('a download behind a signed redirect', () => {
  let [folder, saveTo, site] = [];
  const download = (options) => newClient().request(site.url, { saveTo, resume: true, ...options });
  const expectOnly = (bytes) =>
    expect([readdirSync(folder), readFileSync(saveTo).equals(bytes)]).to.deep.equal([['file'], true]);
  beforeEach(async () => {
    saveTo = join((folder = tempFolder()), 'file');
    site = await serveSigned();
  });

  it('finishes by retries, though the link breaks every 100 KB', async () => {
    const progress = [];
    const onProgress = ({ transferred }) => progress.push(transferred);
    await download({ resume: false, retry: { limit: 10, delay: 0 }, onProgress });
    expectOnly(editionOf(0));
    expect(site.ranges.slice(0, 3)).to.deep.equal([0, 100_000 - 8192, 200_000 - 2 * 8192]);
    expect([progress.at(-1), Math.max(...progress)]).to.deep.equal([SIZE, SIZE]);
  });

  it('is continued by later requests', async () => {
    for (let run = 0; run < 6; run++) await fails(download(), 'CONNECTION_LOST');
    await download();
    expectOnly(editionOf(0));
  });

  for (const [what, change] of Object.entries({
    'another file with the same path, validator and length': { edition: 1 },
    'another path': { edition: 1, path: '/store/b.bin' },
  })) {
    it(`starts over for ${what}`, async () => {
      await fails(download(), 'CONNECTION_LOST');
      Object.assign(site, change, { most: SIZE });
      await download();
      expectOnly(editionOf(1));
    });
  }

  it('starts over if it broke off in padding, which another file may have too', async () => {
    for (const name of ['one', 'two']) editions[name] = seededBytes(SIZE, name).fill(0, 50_000, 150_000);
    site.edition = 'one';
    await fails(download(), 'CONNECTION_LOST');
    Object.assign(site, { edition: 'two', most: SIZE });
    await download();
    expectOnly(editionOf('two'));
  });

  it('gives a whole, right file or none, wherever its process is killed', async () => {
    const random = seededRandom('signed kills');
    const script = `import { MultiClient } from 'multiclient';
      await new MultiClient().request('${site.url}', { saveTo: ${JSON.stringify(saveTo)}, resume: true });`;
    site.onStop = () => {};
    for (let round = 0; round < 12; round++) {
      const { child, ended } = startNode(['--input-type=module', '-e', script]);
      if (random() < 0.35) site.edition++;
      site.most = random() < 0.3 ? SIZE : 1 + Math.floor(300_000 * random());
      await once(site.server, 'file');
      setTimeout(() => child.kill('SIGKILL'), 40 * random());
      await ended;
      if (!existsSync(saveTo)) continue;
      expect(readFileSync(saveTo).equals(editionOf(site.edition))).to.equal(true);
      rmSync(saveTo);
    }
    site.most = SIZE;
    await download();
    expectOnly(editionOf(site.edition));
  }).timeout(60_000);
});

describe('saveTo', () => {
  it("saves where an empty file's inode changes at its first write, as on exFAT", async () => {
    const { url } = await serve(answer(200, { etag: '"a"' }, 'whole'));
    const exFat = `import fs from 'node:fs';
      import { syncBuiltinESMExports } from 'node:module';
      for (const name of ['fstatSync', 'lstatSync', 'statSync']) {
        const real = fs[name];
        fs[name] = (...args) => {
          const stats = real(...args);
          if (stats?.isFile() && Number(stats.size) === 0) stats.ino = typeof stats.ino === 'bigint' ? 7n : 7;
          return stats;
        };
      }
      syncBuiltinESMExports();`;
    for (const resume of [false, true]) {
      const saveTo = join(tempFolder(), 'file');
      const source = `await new MultiClient().request('${url}', ${JSON.stringify({ saveTo, resume })});`;
      const { stderr } = await runScript(source, {}, exFat);
      expect([stderr, readFileSync(saveTo, 'utf8')]).to.deep.equal(['', 'whole']);
    }
  });
});
