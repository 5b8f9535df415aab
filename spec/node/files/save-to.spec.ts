import { expect } from 'chai';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import {
  chmodSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { ROOT, tempFolder } from '../../support/child.js';
import { fails, newClient, textOf } from '../../support/client.js';
import { needsBuild } from '../../support/hooks.js';
import { seededBytes } from '../../support/random.js';
import { answer, byPath, inTurn, serve } from '../../support/servers.js';

const ORIGINAL = seededBytes(300_000);
const HALF = 100_000;
const VERSION = { etag: '"1"' };
const whole = answer(200, VERSION, ORIGINAL);

function breaks(headers = VERSION, body = ORIGINAL) {
  return (request, response) => {
    response.writeHead(200, { 'content-length': body.length, ...headers });
    response.write(body.subarray(0, HALF), () => request.socket.end());
  };
}

function part(first, end = ORIGINAL.length, headers = VERSION, body = ORIGINAL) {
  return answer(
    206,
    { 'content-range': `bytes ${first}-${end - 1}/${body.length}`, ...headers },
    body.subarray(first, end),
  );
}

describe('saveTo', () => {
  let folder;
  let saveTo;
  beforeEach(() => {
    folder = tempFolder();
    saveTo = join(folder, 'file');
  });

  it('replaces the file a link points to with the decoded body, keeping its mode', async () => {
    writeFileSync(join(folder, 'real'), 'old');
    chmodSync(join(folder, 'real'), 0o660);
    symlinkSync('real', saveTo);
    const { url } = await serve(answer(200, { 'content-encoding': 'gzip' }, gzipSync(ORIGINAL)));
    expect(await textOf(newClient().request(url, { saveTo }))).to.equal('');
    expect(readFileSync(join(folder, 'real')).equals(ORIGINAL)).to.equal(true);
    expect([statSync(saveTo).mode & 0o777, readdirSync(folder)]).to.deep.equal([0o660, ['file', 'real']]);
  });

  it('returns any other status in memory, and makes an empty file of an empty 2xx', async () => {
    expect(
      await textOf(newClient().request((await serve(answer(404, {}, 'gone'))).url, { saveTo })),
    ).to.equal('gone');
    expect(readdirSync(folder)).to.deep.equal([]);
    await newClient().request((await serve(answer(204))).url, { saveTo });
    expect(readFileSync(saveTo)).to.have.length(0);
  });

  it('leaves an existing file alone, and no other, when it fails or is cancelled', async () => {
    writeFileSync(saveTo, 'old');
    const client = newClient();
    const expectUntouched = () =>
      expect([readdirSync(folder), readFileSync(saveTo, 'utf8')]).to.deep.equal([['file'], 'old']);
    await fails(client.request((await serve(breaks())).url, { saveTo }), 'CONNECTION_LOST');
    expectUntouched();
    await fails(
      client.request((await serve(whole)).url, { saveTo, maxResponseSize: HALF }),
      'RESPONSE_TOO_LARGE',
    );
    expectUntouched();
    for (const event of ['progress', 'retry']) {
      const handle = client.request((await serve(breaks())).url, { saveTo, retry: 1 });
      await once(client, event);
      expect(readdirSync(folder)).to.have.length(2);
      handle.cancel();
      expectUntouched();
    }
  });

  it('takes a 206 only if it is all that was asked for', async () => {
    const { url } = await serve(part(0, 5));
    await fails(newClient().request(url, { saveTo }), 'INVALID_RESPONSE', 'unasked');
    const short = await serve(answer(206, { 'content-range': 'bytes 0-99/100' }, 'short'));
    await fails(newClient().request(short.url, { saveTo }), 'CONNECTION_LOST');
    expect(readdirSync(folder)).to.deep.equal([]);
    await newClient().request(url, { saveTo, headers: { range: 'bytes=0-4' } });
    expect(readFileSync(saveTo)).to.deep.equal(ORIGINAL.subarray(0, 5));
  });

  it('fails with the path if that is in no folder, or is not a file', async () => {
    const { url } = await serve(whole);
    mkdirSync(saveTo);
    for (const path of [saveTo, join(folder, 'no/file')])
      await fails(newClient().request(url, { saveTo: path }), 'SINK_FAILED', path);
    expect(readdirSync(folder)).to.deep.equal(['file']);
  });

  it('fails, leaving nothing, when the disk takes no more', async function () {
    if (process.platform === 'win32') this.skip();
    needsBuild();
    const script = `import('multiclient').then(async ({ requestOnce }) =>
      console.log((await requestOnce(process.argv[1], { saveTo: process.argv[2] })).error.message))`;
    const args = [
      '-c',
      'ulimit -f 64; exec "$@"',
      'sh',
      process.execPath,
      '-e',
      script,
      (await serve(whole)).url,
      saveTo,
    ];
    expect((await promisify(execFile)('sh', args, { cwd: ROOT })).stdout).to.include(
      `writing to ${saveTo} failed: EFBIG`,
    );
    expect(readdirSync(folder)).to.deep.equal([]);
  });

  const DATED = { 'last-modified': 'Sun, 06 Nov 1994 08:49:37 GMT' };
  const RANGE = `bytes=${HALF}-`;
  for (const [server, handlers, ranges] of [
    ['resumes', [breaks(), part(HALF)], [RANGE]],
    ['resumes by date', [breaks(DATED), part(HALF, undefined, DATED)], [RANGE]],
    ['resumes after a 503', [breaks(), answer(503, {}, 'busy'), part(HALF)], [RANGE, RANGE]],
    ['ignores Range', [breaks(), whole], [RANGE]],
    ['answers 416', [breaks(), answer(416), whole], [RANGE, undefined]],
    ['answers 400', [breaks(), answer(400), whole], [RANGE, undefined]],
    ['takes no ranges', [breaks({ ...VERSION, 'accept-ranges': 'none' }), whole], [undefined]],
    [
      'sends the rest as a 200',
      [
        breaks(),
        answer(200, { 'content-range': `bytes ${HALF}-299999/300000` }, ORIGINAL.subarray(HALF)),
        whole,
      ],
      [RANGE, undefined],
    ],
    ['sends the wrong range', [breaks(), part(5), whole], [RANGE, undefined]],
    ['sends too short a range', [breaks(), part(HALF, HALF + 5), whole], [RANGE, undefined]],
    [
      'ignores If-Range',
      [breaks({ etag: '"0"' }, seededBytes(300_000, 1)), part(HALF), whole],
      [RANGE, undefined],
    ],
    [
      'gives a date from the same second',
      [breaks({ ...DATED, date: DATED['last-modified'] }), whole],
      [undefined],
    ],
    ['gives a weak ETag beside a date', [breaks({ ...DATED, etag: 'W/"1"' }), whole], [undefined]],
    ['leaves the ETag out of its range', [breaks(), part(HALF, undefined, {}), whole], [RANGE, undefined]],
    ['gives no validator', [breaks({}), whole], [undefined]],
    ['gives a weak ETag', [breaks({ etag: 'W/"1"' }), whole], [undefined]],
    [
      'compresses',
      [breaks({ ...VERSION, 'content-encoding': 'gzip' }, gzipSync(ORIGINAL)), whole],
      [undefined],
    ],
  ]) {
    it(`equals the original after a retry on a server that ${server}`, async () => {
      const site = await serve(inTurn(...handlers));
      await newClient().request(site.url, { saveTo, retry: { delay: 1 } });
      expect([readFileSync(saveTo).equals(ORIGINAL), readdirSync(folder)]).to.deep.equal([true, ['file']]);
      expect(site.seen.slice(1).map(({ headers }) => headers.range)).to.deep.equal(ranges);
      for (const { headers } of site.seen) expect('if-range' in headers).to.equal('range' in headers);
    });
  }

  it('reports its place in the whole file when resumed, and nothing of a 503 between', async () => {
    const rest = part(HALF, undefined, { ...VERSION, 'content-length': ORIGINAL.length - HALF });
    const { url } = await serve(inTurn(breaks(), answer(503, {}, 'busy'), rest));
    const steps = [];
    await newClient().request(url, { saveTo, retry: { delay: 1 }, onProgress: (step) => steps.push(step) });
    const places = steps.map(({ transferred }) => transferred);
    expect(places).to.deep.equal(places.toSorted((a, b) => a - b));
    expect([places.at(-1), ...new Set(steps.map(({ total }) => total))]).to.deep.equal([300_000, 300_000]);
  });

  it('starts over when a retry is redirected to another resource with the same ETag', async () => {
    const other = seededBytes(ORIGINAL.length, 1);
    const honest = (request, response) =>
      (request.headers.range ? part(HALF, undefined, VERSION, other) : answer(200, VERSION, other))(
        request,
        response,
      );
    const latest = inTurn(answer(302, { location: '/a' }), answer(302, { location: '/b' }));
    const { url } = await serve(byPath({ '/latest': latest, '/a': breaks(), '/b': honest }));
    await newClient().request(`${url}/latest`, { saveTo, retry: { delay: 1 } });
    expect(readFileSync(saveTo).equals(other)).to.equal(true);
  });

  it('resumes when a retry is redirected to the same resource', async () => {
    const site = await serve(
      byPath({ '/': answer(302, { location: '/a' }), '/a': inTurn(breaks(), part(HALF)) }),
    );
    await newClient().request(site.url, { saveTo, retry: { delay: 1 } });
    expect(readFileSync(saveTo).equals(ORIGINAL)).to.equal(true);
    expect(site.seen.map(({ headers }) => headers.range)).to.deep.equal([
      undefined,
      undefined,
      undefined,
      RANGE,
    ]);
  });

  it('starts over after encoded bytes, also when it did not decode them', async () => {
    const first = breaks({ ...VERSION, 'content-encoding': 'gzip' }, gzipSync(ORIGINAL));
    const site = await serve(inTurn(first, whole));
    await newClient().request(site.url, { saveTo, decompress: false, retry: { delay: 1 } });
    expect([readFileSync(saveTo).equals(ORIGINAL), site.seen[1].headers.range]).to.deep.equal([
      true,
      undefined,
    ]);
  });

  it('keeps a file compressed if its name says that it is', async () => {
    const packed = gzipSync(ORIGINAL);
    for (const [name, coding, sent] of [
      ['a.tar.gz', 'x-gzip', packed],
      ['a.TGZ', 'gzip', packed],
      ['b.gz', 'gzip, gzip', gzipSync(packed)],
    ]) {
      const site = await serve(answer(200, { 'content-encoding': coding }, sent));
      await newClient().request(site.url, { saveTo: join(folder, name) });
      expect(readFileSync(join(folder, name)).equals(packed), name).to.equal(true);
      expect(site.seen[0].headers).not.to.have.property('accept-encoding');
    }
  });
});
