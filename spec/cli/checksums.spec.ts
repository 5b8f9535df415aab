import { expect } from 'chai';
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { tempFolder } from '../support/child.js';
import { reportsOf, run } from '../support/command.js';
import { serve } from '../support/servers.js';

const ALGORITHMS = ['md5', 'sha-1', 'sha-224', 'sha-256', 'sha-384', 'sha-512'];
const sumOf = (body, name = 'sha-256') =>
  `${name}=${createHash(name.replace('-', '')).update(body).digest('hex')}`;
const listed = (url, checksum) => `${url}\n  checksum=${checksum}\n`;
const reportsFor = (input, ...args) => reportsOf([...args, '-i', '-'], { input });
const endsOf = (reports) => reports.map(({ status, error }) => status ?? error.code);
const filesIn = (folder) =>
  Object.fromEntries(
    readdirSync(folder)
      .filter((name) => name !== '.multiclient-journal')
      .map((name) => [name, readFileSync(join(folder, name), 'utf8')]),
  );

describe("a list's checksum", () => {
  let [site, folder] = [];
  beforeEach(async () => {
    folder = tempFolder();
    site = await serve(({ url }, response) => {
      if (url.startsWith('/gone')) response.writeHead(404).end('not here');
      else if (url.startsWith('/empty')) response.writeHead(204).end();
      else response.end(url.startsWith('/bad') ? 'evil' : 'good');
    });
  });

  for (const saves of [true, false]) {
    describe(saves ? 'with -o' : 'without -o', () => {
      const output = () => (saves ? ['-o', folder] : []);

      it('fails a body that differs, by each algorithm and in either case', async () => {
        const input = ALGORITHMS.map(
          (name) =>
            listed(`${site.url}/${name}`, sumOf('good', name).toUpperCase()) +
            listed(`${site.url}/bad-${name}`, sumOf('good', name)),
        ).join('');
        const reports = await reportsFor(input, ...output());
        expect(endsOf(reports)).to.deep.equal(ALGORITHMS.flatMap(() => [200, 'INVALID_BODY']));
        for (const [at, name] of ALGORITHMS.entries())
          expect(reports[2 * at + 1].error.message).to.include(sumOf('evil', name));
        expect(Object.keys(filesIn(folder))).to.have.members(saves ? ALGORITHMS : []);
      });

      it('goes on to the next mirror, and leaves a 404 its status', async () => {
        const mirrors = (...paths) =>
          listed(paths.map((path) => `${site.url}/${path}/a`).join('\t'), sumOf('good'));
        const input =
          mirrors('bad', 'gone', 'fine') + mirrors('gone', 'bad') + mirrors('gone') + mirrors('empty');
        const reports = await reportsFor(input, ...output());
        expect(endsOf(reports)).to.deep.equal([200, 'INVALID_BODY', 404, 'INVALID_BODY']);
        expect(filesIn(folder)).to.deep.equal(saves ? { a: 'good' } : {});
      });

      it('is that of a packed file as sent, and of any other as decoded', async () => {
        const packed = gzipSync('good');
        const { url } = await serve((_, response) =>
          response.setHeader('content-encoding', 'gzip').end(packed),
        );
        const input = listed(`${url}/a.tar.gz`, sumOf(packed)) + listed(`${url}/a.txt`, sumOf('good'));
        expect(endsOf(await reportsFor(input, ...output()))).to.deep.equal([200, 200]);
      });
    });
  }

  it('is reported if it is malformed, unknown or contradicted, and its URL is not fetched', async () => {
    const wrong = {
      '': 'an algorithm and a digest',
      abc123: 'an algorithm and a digest',
      'adler32=00000001': 'unknown algorithm',
      'sha-1=abc': '40 hex digits',
      [`md5=${'g'.repeat(32)}`]: '32 hex digits',
      [`${sumOf('good')}\n  checksum=${sumOf('evil')}`]: 'a checksum already',
    };
    const input = Object.keys(wrong).map((checksum) => listed(site.url, checksum));
    const reports = await reportsFor(`  checksum=${sumOf('good')}\n${input.join('')}`);
    for (const [at, cause] of ['right after its URL', ...Object.values(wrong)].entries())
      expect(reports[at].error.message).to.include(cause);
    expect(site.seen).to.have.length(0);
  });

  it('still holds when --json output is fed back', async () => {
    const input = listed(`${site.url}/bad`, sumOf('good')) + listed(`${site.url}/a`, 'md5=0');
    const output = (await reportsFor(input)).map((report) => JSON.stringify(report)).join('\n');
    expect(endsOf(await reportsFor(output, '-o', folder))).to.deep.equal(['INVALID_BODY', 'INVALID_REQUEST']);
    expect((await run(['-o', folder, '-i', '-'], { input: output })).code).to.equal(1);
    expect(filesIn(folder)).to.deep.equal({});
  });

  it('is checked against a file that --continue finds finished', async () => {
    const again = (input) => reportsFor(input, '-o', folder, '--continue');
    const input = listed(`${site.url}/a`, sumOf('good', 'md5'));
    await again(`${site.url}/a\n`);
    expect([(await again(input))[0].skipped, site.seen.length]).to.deep.equal([true, 1]);
    expect(endsOf(await again(listed(`${site.url}/a`, sumOf('other'))))).to.deep.equal(['INVALID_BODY']);
    writeFileSync(join(folder, 'a'), 'g00d');
    await again(input);
    expect(filesIn(folder)).to.deep.equal({ a: 'g00d', 'a-2': 'good' });
    expect((await again(input))[0]).to.include({ skipped: true, file: join(folder, 'a-2') });
  });

  it('covers the part that an earlier run left, and keeps none that is wrong', async () => {
    const starts = ['XXXX', 'good'];
    const { url } = await serve(({ headers }, response) => {
      response.setHeader('etag', '"1"').setHeader('accept-ranges', 'bytes');
      if (headers.range) response.writeHead(206, { 'content-range': 'bytes 4-7/8' }).end('tail');
      else
        response.writeHead(200, { 'content-length': 8 }).write(starts.shift(), () => response.socket.end());
    });
    const again = async () =>
      endsOf(await reportsFor(listed(`${url}/a`, sumOf('goodtail', 'sha-1')), '-o', folder, '--continue'));
    expect([await again(), await again(), filesIn(folder)]).to.deep.equal([
      ['CONNECTION_LOST'],
      ['INVALID_BODY'],
      {},
    ]);
    expect([await again(), await again(), filesIn(folder)]).to.deep.equal([
      ['CONNECTION_LOST'],
      [206],
      { a: 'goodtail' },
    ]);
  });

  it('is said to be unchecked when no bodies are read', async () => {
    for (const flag of ['-I', '--skip-body']) {
      const { code, stderr } = await run([flag, '-i', '-'], {
        input: listed(`${site.url}/bad`, sumOf('good')),
      });
      expect([code, stderr.includes('checksums are not checked')]).to.deep.equal([0, true]);
    }
  });
});
