import { expect } from 'chai';
import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { appendFileSync, cpSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { tempFolder } from '../support/child.js';
import { times, until } from '../support/client.js';
import { MAIN, reportsOf, run, start } from '../support/command.js';
import { after, answer, byPath, deadUrl, serve } from '../support/servers.js';

const sayPath = (request, response) => response.end(request.url);
const visible = (folder) => readdirSync(folder).filter((name) => !name.startsWith('.'));
const contents = (folder) =>
  Object.fromEntries(visible(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]));
const BIG = Buffer.concat(times(10_000, (at) => createHash('sha256').update(`${at}`).digest()));

/** Serves BIG with ranges. While `site.stalls`, a response stops halfway. */
async function serveBig() {
  const site = await serve(
    byPath(
      {
        '/big.bin': ({ headers }, response) => {
          const from = Number(/\d+/.exec(headers.range ?? '0')[0]);
          const range = from ? { 'content-range': `bytes ${from}-${BIG.length - 1}/${BIG.length}` } : {};
          response.writeHead(from ? 206 : 200, {
            etag: '"1"',
            'content-length': BIG.length - from,
            ...range,
          });
          if (site.stalls) response.write(BIG.subarray(from, BIG.length / 2));
          else response.end(BIG.subarray(from));
        },
      },
      sayPath,
    ),
  );
  return site;
}

describe("the command's files", () => {
  it("are named in the list's order, whichever ends first", async () => {
    const site = await serve((request, response) =>
      after(request.url.endsWith('1') ? 200 : 0, sayPath)(request, response),
    );
    const folder = tempFolder();
    const paths = ['/get?id=1', '/get?id=2', '/a.tar.gz?1', '/A.tar.gz', '/pkg_1.0~rc1.deb'];
    await run(['-o', folder, ...paths.map((path) => site.url + path)]);
    const names = ['get', 'get-2', 'a.tar.gz', 'A-2.tar.gz', 'pkg_1.0~rc1.deb'];
    expect(contents(folder)).to.deep.equal(Object.fromEntries(names.map((name, at) => [name, paths[at]])));
  });

  it('take names from a list, which never leave the folder', async () => {
    const site = await serve(sayPath);
    const root = tempFolder();
    const outs = ['my é.iso', '../../up', '/etc/x', '..\\y', '.multiclient-journal', 'a\0b\n'];
    const input = outs.map((out) => JSON.stringify({ url: site.url, out })).join('\n');
    const reports = await reportsOf(['-o', join(root, 'out'), '-i', '-'], { input });
    expect(reports.map(({ file }) => basename(file))).to.deep.equal([
      'my é.iso',
      'up',
      'etc_x',
      'y',
      '_multiclient-journal',
      'a_b_',
    ]);
    expect([readdirSync(root), visible(join(root, 'out')).length]).to.deep.equal([['out'], outs.length]);
  });

  it("take the server's name or the last redirect's with --content-disposition", async () => {
    const named = (value) => answer(200, { 'content-disposition': value }, 'x');
    const handlers = {
      '/1': after(200, named('attachment; filename="../../a b.pdf"')),
      '/2': named('attachment; filename=a b.pdf'),
      '/3': named(`attachment; filename="e.pdf"; filename*=UTF-8''%C3%A9.pdf`),
      '/4': named('attachment; filename=".."'),
      '/5': answer(302, { location: '/real.iso' }),
    };
    const site = await serve(byPath(handlers, sayPath));
    const input = Object.keys(handlers)
      .map((path) => site.url + path)
      .join('\n');
    const namesWith = async (...flags) =>
      (await reportsOf([...flags, '-o', tempFolder(), '-i', '-'], { input })).map(({ file }) =>
        basename(file),
      );
    expect(await namesWith('--content-disposition')).to.deep.equal([
      'a b.pdf',
      'a b-2.pdf',
      'é.pdf',
      '4',
      'real.iso',
    ]);
    expect(await namesWith()).to.deep.equal(['1', '2', '3', '4', '5']);
  });

  it('are packed or not as the name from the server says', async () => {
    const [gzip, br] = [gzipSync('text'), brotliCompressSync('text')];
    const named = (name, coding, body) =>
      answer(
        200,
        { 'content-disposition': `attachment; filename=${name}`, 'content-encoding': coding },
        body,
      );
    const site = await serve(
      byPath({
        '/1': (request, response) =>
          (request.headers['accept-encoding']
            ? named('a.tar.gz', 'gzip', gzipSync(gzip))
            : named('a.tar.gz', 'identity', gzip))(request, response),
        '/2': named('b.svgz', 'gzip', gzip),
        '/3': named('c.br', 'br', br),
        '/4.gz': named('d.csv', 'gzip', gzip),
      }),
    );
    const folder = tempFolder();
    await run([
      '--content-disposition',
      '-o',
      folder,
      ...['/1', '/2', '/3', '/4.gz'].map((path) => site.url + path),
    ]);
    expect(
      ['a.tar.gz', 'b.svgz', 'c.br', 'd.csv'].map((name) => readFileSync(join(folder, name))),
    ).to.deep.equal([gzip, gzip, br, Buffer.from('text')]);
  });

  for (const signal of ['SIGINT', 'SIGKILL']) {
    it(`are skipped and resumed by --continue after ${signal}, in a reordered and longer list`, async () => {
      const site = Object.assign(await serveBig(), { stalls: true });
      const folder = tempFolder();
      const args = (...paths) => ['--continue', '-o', folder, ...paths.map((path) => site.url + path)];
      const { child, ended } = start(args('/get?1', '/get?2', '/big.bin'));
      const hasHalf = (name) =>
        statSync(join(folder, name), { throwIfNoEntry: false })?.size === BIG.length / 2;
      await until(() => visible(folder).length === 2 && readdirSync(folder).some(hasHalf));
      child.kill(signal);
      await ended;

      site.stalls = false;
      const { code, stdout } = await run(args('/get?3', '/big.bin', '/get?2', '/get?1'));
      expect([code, stdout.match(/already saved/g).length]).to.deep.equal([0, 2]);
      expect(site.seen.slice(3).map(({ url, headers }) => `${url} ${headers.range}`)).to.have.members([
        '/get?3 undefined',
        `/big.bin bytes=${BIG.length / 2}-`,
      ]);
      expect(readFileSync(join(folder, 'big.bin')).equals(BIG)).to.equal(true);
      expect(contents(folder)).to.include({ get: '/get?1', 'get-2': '/get?2', 'get-3': '/get?3' });
      expect(readdirSync(folder)).to.have.length(5);
    });
  }

  it('are not fetched again if they only waited for their names', async () => {
    const site = Object.assign(await serveBig(), { stalls: true });
    const folder = tempFolder();
    const args = [
      '--continue',
      '--content-disposition',
      '-o',
      folder,
      `${site.url}/big.bin`,
      `${site.url}/a`,
    ];
    const { child, ended } = start(args);
    await until(() => statSync(join(folder, '.multiclient-journal'), { throwIfNoEntry: false })?.size);
    child.kill('SIGKILL');
    await ended;
    site.stalls = false;
    await run(args);
    expect([site.seen.filter(({ url }) => url === '/a').length, contents(folder).a]).to.deep.equal([1, '/a']);
  });

  it('are told apart by the headers that choose their content', async () => {
    const site = await serve((request, response) => response.end(request.headers['accept-language']));
    const folder = tempFolder();
    for (const language of ['en', 'de', 'en'])
      await run(['--continue', '-o', folder, '-H', `Accept-Language: ${language}`, `${site.url}/a`]);
    expect([contents(folder), site.seen.length]).to.deep.equal([{ a: 'en', 'a-2': 'de' }, 2]);
  });

  it('stop at a full disk, name the file, and go on with --continue', async () => {
    const site = await serveBig();
    const folder = tempFolder();
    const args = [
      '--continue',
      '-c',
      '1',
      '-o',
      folder,
      `${site.url}/big.bin`,
      ...times(20, (at) => `${site.url}/${at}`),
    ];
    const limited = ['-c', 'ulimit -f 100; trap "" XFSZ; exec "$@"', 'sh', process.execPath, MAIN, ...args];
    const { code, stderr } = await new Promise((resolve) => {
      execFile('sh', limited, (error, _stdout, text) => resolve({ code: error?.code, stderr: text }));
    });
    expect(stderr).to.include(`stopped, because ${join(folder, 'big.bin')} could not be written: EFBIG`);
    expect([code, visible(folder)]).to.deep.equal([1, []]);

    expect((await run(args)).code).to.equal(0);
    expect(site.seen.findLast(({ url }) => url === '/big.bin').headers.range).to.match(/^bytes=[1-9]/);
    expect([readFileSync(join(folder, 'big.bin')).equals(BIG), visible(folder).length]).to.deep.equal([
      true,
      21,
    ]);
  });

  it("are never taken for another URL's, and are fetched again if removed or changed", async () => {
    const site = await serve(sayPath);
    const folder = tempFolder();
    const save = (flags, ...paths) => run([...flags, '-o', folder, ...paths.map((path) => site.url + path)]);
    await save([], '/a?old', '/b');
    await save(['--continue'], '/a?new', '/b', '/c', '/d');
    rmSync(join(folder, 'c'));
    writeFileSync(join(folder, 'd'), 'edited');
    appendFileSync(join(folder, '.multiclient-journal'), '\n{"format":1,"requ');
    await save([], '/c?x');
    await save(['--continue'], '/c', '/d', '/b');
    expect(contents(folder)).to.deep.equal({
      a: '/a?old',
      'a-2': '/a?new',
      b: '/b',
      c: '/c',
      'c-2': '/c?x',
      d: 'edited',
      'd-2': '/d',
    });
    expect((await save(['--continue'], '/c', '/d', '/b')).stdout.match(/already/g)).to.have.length(3);
  });

  it('are found in a stored journal of format 1, and a later format is refused', async () => {
    const folder = tempFolder();
    cpSync(join(import.meta.dirname, 'journal-format-1'), folder, { recursive: true });
    const args = ['--continue', '-o', folder, '-x', await deadUrl(), 'http://localhost/a.txt'];
    expect((await reportsOf(args))[0]).to.include({
      skipped: true,
      status: 200,
      file: join(folder, 'a.txt'),
    });
    appendFileSync(join(folder, '.multiclient-journal'), '\n{"format":2}');
    const { code, stderr } = await run(args);
    expect([code, stderr.includes('format 2')]).to.deep.equal([2, true]);
  });
});
