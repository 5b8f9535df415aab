import { expect } from 'chai';
import { once } from 'node:events';
import { cpSync, existsSync, readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { MockAgent } from 'undici';
import { startNode, tempFolder } from '../../support/child.js';
import { fails, newClient, until } from '../../support/client.js';
import { seededBytes, seededRandom } from '../../support/random.js';
import { serve } from '../../support/servers.js';

const SIZE = 600_000;
const editions = {};
const editionOf = (number) => (editions[number] ??= seededBytes(SIZE, number));

/** Honours ranges, and sends nothing past byte `stopAt`. It then calls `onStop`. */
async function serveFile() {
  const file = { edition: 0, stopAt: SIZE, onStop: (response) => response.socket.end(), ranges: [] };
  const site = await serve(({ headers, url }, response) => {
    if (file.refuses) return void response.writeHead(400).end();
    const etag = `"${file.edition}"`;
    const from = headers['if-range'] === etag ? Number.parseInt(headers.range.slice(6)) : 0;
    const bytes = editionOf(url === '/other' ? 'other' : file.edition);
    const range = from > 0 && { 'content-range': `bytes ${from}-${SIZE - 1}/${SIZE}` };
    file.ranges.push(from);
    response.writeHead(range ? 206 : 200, { etag, 'content-length': SIZE - from, ...range });
    if (file.stopAt === SIZE) response.end(bytes.subarray(from));
    else response.write(bytes.subarray(from, file.stopAt), () => file.onStop(response));
  });
  return Object.assign(file, site);
}

describe('resume', () => {
  let folder;
  let saveTo;
  let site;
  const download = (path = '/', options = {}) =>
    newClient().request(site.url + path, { saveTo, resume: true, ...options });
  const leftover = (ending) =>
    join(
      folder,
      readdirSync(folder).find((name) => name.endsWith(ending)),
    );
  const expectOnly = (bytes) =>
    expect([readdirSync(folder), readFileSync(saveTo).equals(bytes)]).to.deep.equal([['file'], true]);
  async function breakAt(size) {
    site.stopAt = size;
    await fails(download('/?key=SECRET'), 'CONNECTION_LOST');
    site.stopAt = SIZE;
  }
  beforeEach(async () => {
    folder = tempFolder();
    saveTo = join(folder, 'file');
    site = await serveFile();
  });

  it('keeps what it has through a 400 that is not about the range', async () => {
    await breakAt(1000);
    site.refuses = true;
    expect((await download('/?key=SECRET')).response.status).to.equal(400);
    site.refuses = false;
    await download('/?key=SECRET');
    expect(site.ranges).to.deep.equal([0, 1000]);
    expectOnly(editionOf(0));
  });

  it('continues from the last byte after a failure or a cancel, and stores no URL', async () => {
    await breakAt(1000);
    expect(readFileSync(leftover('.json'), 'utf8')).not.to.include('SECRET');
    Object.assign(site, { stopAt: 300_000, onStop() {} });
    const handle = download('/?key=SECRET', {
      onProgress: ({ transferred }) => transferred === 300_000 && handle.cancel(),
    });
    await fails(handle, 'CANCELLED');
    site.stopAt = SIZE;
    await download('/?key=SECRET');
    expect(site.ranges).to.deep.equal([0, 1000, 300_000]);
    expectOnly(editionOf(0));
  });

  it('starts over for a changed resource, or another URL', async () => {
    await breakAt(1000);
    site.edition = 1;
    await download('/?key=SECRET');
    expectOnly(editionOf(1));
    await breakAt(1000);
    await download('/other');
    expectOnly(editionOf('other'));
  });

  for (const [what, damage] of Object.entries({
    'is cut off': (text) => text.slice(0, -9),
    'is empty': () => '',
    'is of another shape': () => 'null',
    'has an unknown format': (text) => text.replace('"format":1', '"format":2'),
    'has a validator that is none': (text) => text.replace('"etag":"', '"etag":"\\r\\n'),
  })) {
    it(`starts over if the state ${what}`, async () => {
      await breakAt(1000);
      writeFileSync(leftover('.json'), damage(readFileSync(leftover('.json'), 'utf8')));
      await download('/?key=SECRET');
      expect(site.seen[1].headers).not.to.have.property('range');
      expectOnly(editionOf(0));
    });
  }

  it('asks only for the last byte of a file that was whole but for its name', async () => {
    await breakAt(1000);
    writeFileSync(leftover('.part'), editionOf(0));
    await download('/?key=SECRET');
    expect(site.ranges).to.deep.equal([0, SIZE - 1]);
    expectOnly(editionOf(0));
  });

  it('keeps two requests for one path apart', async () => {
    await breakAt(1000);
    const stopped = [];
    Object.assign(site, { stopAt: 300_000, onStop: (response) => stopped.push(response) });
    const first = download('/?key=SECRET');
    await until(() => stopped.length === 1);
    site.stopAt = SIZE;
    await download('/other');
    expect(readFileSync(saveTo).equals(editionOf('other'))).to.equal(true);
    stopped[0].end(editionOf(0).subarray(300_000));
    await first;
    expectOnly(editionOf(0));
  });

  it('gives a whole, right file or none, wherever its process is killed', async () => {
    const random = seededRandom('kills');
    const script = `import { MultiClient } from 'multiclient';
      await new MultiClient().request('${site.url}', { saveTo: ${JSON.stringify(saveTo)}, resume: true });`;
    const run = () => startNode(['--input-type=module', '-e', script]);
    for (let round = 0; round < 12; round++) {
      const { child, ended } = run();
      const [delay, toTheEnd] = [20 * random(), random() < 0.25];
      if (random() < 0.25) site.edition++;
      site.stopAt = toTheEnd ? SIZE : Math.floor(SIZE * random());
      site.onStop = () => {};
      await once(site.server, 'request');
      setTimeout(() => child.kill('SIGKILL'), delay);
      await ended;
      if (!existsSync(saveTo)) continue;
      expect(readFileSync(saveTo).equals(editionOf(site.edition))).to.equal(true);
      rmSync(saveTo);
    }
    // One kill that is sure to leave bytes behind.
    site.edition++;
    site.stopAt = 1000;
    const last = run();
    const start = editionOf(site.edition).subarray(0, 1000);
    await until(async () =>
      start.equals(
        await Promise.resolve()
          .then(() => readFileSync(leftover('.part')))
          .catch(() => Buffer.alloc(0)),
      ),
    );
    last.child.kill('SIGKILL');
    await last.ended;
    site.stopAt = SIZE;
    expect([(await run().ended).code, site.ranges.at(-1)]).to.deep.equal([0, 1000]);
    expectOnly(editionOf(site.edition));
  }).timeout(60_000);

  describe('in a process that is stopped until its lock is stale', () => {
    /** Runs a download for each moment at which it can be stopped, and `meanwhile` during the stop. */
    async function stopAtEachMoment(prepare, meanwhile, check) {
      const { child } = startNode([join(import.meta.dirname, 'stopping-download.js')]);
      const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
      const tell = async (message) => {
        child.stdin.write(JSON.stringify(message));
        return (await lines.next()).value;
      };
      for (let moment = 0; ; moment++) {
        saveTo = join((folder = tempFolder()), 'file');
        Object.assign(site, { edition: 0, stopAt: SIZE });
        await prepare();
        const stop = await tell({ url: `${site.url}/?key=SECRET`, saveTo, moment });
        if (!stop.startsWith('stopped')) return expect([stop, moment > 15]).to.deep.equal(['saved', true]);
        for (const name of readdirSync(folder)) utimesSync(join(folder, name), 0, 0);
        await meanwhile();
        await check(await tell('go on'), stop);
      }
    }
    const holds = (...numbers) => numbers.some((each) => readFileSync(saveTo).equals(editionOf(each)));
    async function cutOff(path) {
      site.stopAt = 2000;
      await download(path).catch(() => {});
      site.stopAt = SIZE;
    }

    for (const [start, prepare] of Object.entries({ new: () => {}, continued: () => breakAt(1000) })) {
      for (const [other, meanwhile] of Object.entries({
        'is cut off in a changed resource': () => (site.edition++, cutOff('/?key=SECRET')),
        'is cut off in another URL': () => cutOff('/other'),
        'finishes the same resource': () => download('/?key=SECRET'),
      })) {
        it(`gives a whole, right file or an error, if a ${start} download's successor ${other}`, () =>
          stopAtEachMoment(prepare, meanwhile, async (outcome, stop) => {
            expect(outcome, stop).to.be.oneOf(['saved', 'SINK_FAILED']);
            if (outcome === 'saved' || existsSync(saveTo))
              expect(holds(0, site.edition), stop).to.equal(true);
            // What the two have left must not mislead a third.
            await download('/?key=SECRET');
            expect(holds(site.edition), stop).to.equal(true);
          })).timeout(120_000);
      }
    }

    it("starts over when its 206 comes, and leaves its successor's files alone", async () => {
      await breakAt(1000);
      site.server.once('request', () => {
        rmSync(leftover('.part'));
        writeFileSync(leftover('.json').replace(/json$/, 'part'), 'theirs');
        writeFileSync(leftover('.lock'), '1 1');
      });
      await download('/?key=SECRET');
      expect([site.ranges, holds(0)]).to.deep.equal([[0, 1000, 0], true]);
      const left = ['.part', '.lock'].map((ending) => readFileSync(leftover(ending), 'utf8'));
      expect(left).to.deep.equal(['theirs', '1 1']);
    });
  });

  it('does not continue a file that was shortened after it was measured', async () => {
    await breakAt(1000);
    site.server.once('request', () => writeFileSync(leftover('.part'), ''));
    await fails(download('/?key=SECRET'), 'SINK_FAILED');
    expect(readdirSync(folder)).to.deep.equal([]);
  });

  it('continues what format 1 stored', async () => {
    cpSync(join(import.meta.dirname, 'resume-format-1'), folder, { recursive: true });
    const dispatcher = new MockAgent();
    dispatcher.disableNetConnect();
    dispatcher
      .get('http://127.0.0.1')
      .intercept({ path: '/file', headers: { range: 'bytes=6-', 'if-range': '"v1"' } })
      .reply(206, 'second', { headers: { etag: '"v1"', 'content-range': 'bytes 6-11/12' } });
    await newClient({ dispatcher }).request('http://127.0.0.1/file', { saveTo, resume: true });
    expectOnly(Buffer.from('first second'));
  });

  it('needs saveTo', () =>
    fails(download('/', { saveTo: undefined }), 'INVALID_REQUEST', 'resume needs saveTo'));
});
