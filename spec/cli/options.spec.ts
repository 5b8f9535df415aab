import { expect } from 'chai';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { ProgressBar } from '../../src/cli/progress.js';
import { tempFolder } from '../support/child.js';
import { reportsOf, run, runOnTerminal } from '../support/command.js';
import {
  after,
  answer,
  bodyOf,
  byPath,
  inTurn,
  ok,
  serve,
  serveSilence,
  serveTls,
} from '../support/servers.js';

function fileWith(text) {
  const path = join(tempFolder(), 'file');
  writeFileSync(path, text);
  return path;
}

describe("the command's options", () => {
  it('check links: redirects, content type, -I and --skip-body', async () => {
    const endless = (request, response) =>
      response.writeHead(200, { 'content-type': 'a/b' })[request.method === 'HEAD' ? 'end' : 'write']('x');
    const site = await serve(byPath({ '/old': answer(301, { location: '/new' }) }, endless));
    for (const flag of ['-I', '--skip-body']) {
      expect((await reportsOf([flag, `${site.url}/old`]))[0]).to.deep.include({
        status: 200,
        finalUrl: `${site.url}/new`,
        redirects: [{ url: `${site.url}/old`, status: 301 }],
        contentType: 'a/b',
      });
    }
    expect(site.seen.map(({ method }) => method)).to.deep.equal(['HEAD', 'HEAD', 'GET', 'GET']);
  });

  it('retry a body that breaks midway, without -o', async () => {
    const broken = (request, response) => response.write('part', () => request.socket.destroy());
    const site = await serve(inTurn(broken, ok));
    expect([(await run(['--retry', '1', site.url])).code, site.seen.length]).to.deep.equal([0, 2]);
  });

  it('send what JSON Lines say, and take their own output back', async () => {
    const seen = [];
    const site = await serve(async (request, response) => {
      seen.push([
        request.method,
        request.headers.a,
        request.headers['content-type'],
        `${await bodyOf(request)}`,
      ]);
      response.end();
    });
    const lines = [
      { url: site.url, json: { n: 1 }, headers: { a: 'own' } },
      { url: site.url, method: 'delete' },
    ];
    const args = ['--json', '-c', '1', '-H', 'a: all', '-i', '-'];
    const { stdout } = await run(args, { input: lines.map((line) => JSON.stringify(line)).join('\n') });
    expect((await run(args, { input: stdout })).code).to.equal(0);
    for (const at of [0, 2]) expect(seen[at]).to.deep.equal(['POST', 'own', 'application/json', '{"n":1}']);
    expect([seen[1], seen[3]]).to.deep.equal([1, 3].map(() => ['DELETE', 'all', undefined, '']));
  });

  it('do not send a line of JSON without the body that it has, wherever its method comes from', async () => {
    const site = await serve((_request, response) => response.end());
    const send = (fields, ...args) =>
      run([...args, '-i', '-'], { input: JSON.stringify({ url: site.url, body: 'x', ...fields }) });
    for (const { code, stdout } of [await send({ method: 'PUT' }), await send({}, '-X', 'POST')]) {
      expect(stdout).to.contain('line 1: "body" is not sent; give "json" instead');
      expect(code).to.equal(1);
    }
    expect((await send({})).code).to.equal(0);
    expect(site.seen.map(({ method }) => method)).to.deep.equal(['GET']);
  });

  it('send nothing while a column is left to choose', async () => {
    const site = await serve();
    const { code, stderr } = await run([site.url, '-i', fileWith(`a,b\n${site.url},${site.url}`)]);
    expect([code, site.accepted, stderr.includes('--column: 1 (a), 2 (b)')]).to.deep.equal([2, 0, true]);
  });

  it('mean what -k, -u, -A, -b and -v mean in curl, and combine', async () => {
    const site = await serveTls();
    expect((await reportsOf([site.url]))[0].error.code).to.equal('TLS_FAILED');
    const flags = [
      '-sSLkvu',
      'me:a:SECRET',
      '-Abot',
      '-b',
      'a=1',
      '-b',
      'b=2',
      '--compressed',
      '-H',
      'X-Case: 1',
    ];
    const { code, stderr } = await run([...flags, site.url]);
    const [{ headers, rawHeaders }] = site.seen;
    expect(headers).to.include({
      authorization: `Basic ${btoa('me:a:SECRET')}`,
      'user-agent': 'bot',
      cookie: 'a=1; b=2',
    });
    expect([code, rawHeaders.includes('X-Case')]).to.deep.equal([0, true]);
    expect(stderr)
      .to.include('> user-agent: bot')
      .and.include('< HTTP/1.1 200')
      .and.not.include(btoa('me:a:SECRET'));
  });

  it('send the cookies of a file only where they belong', async () => {
    const site = await serve();
    const { hostname } = new URL(site.url);
    const rows = [
      `#HttpOnly_${hostname} FALSE / FALSE 0 a 1`,
      `${hostname} FALSE /in FALSE 0 b 2`,
      `${hostname} FALSE / TRUE 0 secure 3`,
      `${hostname} FALSE / FALSE 1 expired 4`,
      '.other.test TRUE / FALSE 0 other 5',
    ];
    await run([
      '-c1',
      '-b',
      fileWith(rows.join('\r\n').replaceAll(' ', '\t')),
      `${site.url}/in/x`,
      `${site.url}/inner`,
    ]);
    expect(site.seen.map(({ headers }) => headers.cookie)).to.deep.equal(['b=2; a=1', 'a=1']);
  });

  it("keep a cookie for the rest of one URL's redirects with -b", async () => {
    const site = await serve(
      byPath({ '/in': answer(302, { location: '/', 'set-cookie': 's=1; Path=/' }) }, ok),
    );
    await run(['-c1', '-b', '', `${site.url}/in`, site.url]);
    expect(site.seen.map(({ headers }) => headers.cookie)).to.deep.equal([undefined, 's=1', undefined]);
  });

  it('apply --connect-timeout, --max-filesize and --unix-socket', async () => {
    const [silent, large] = [await serveSilence('https'), await serve(answer(200, {}, 'x'.repeat(1025)))];
    expect((await reportsOf(['--connect-timeout', '0.05', silent.url]))[0].error.code).to.equal(
      'CONNECT_TIMEOUT',
    );
    expect((await reportsOf(['--max-filesize', '1k', large.url]))[0].error.code).to.equal(
      'RESPONSE_TOO_LARGE',
    );
    const path = join(tempFolder(), 'socket');
    const server = createServer(inTurn(answer(302, { location: 'http://127.0.0.1:1/' }), answer(202)))
      .listen(path)
      .unref();
    await once(server, 'listening');
    const [report] = await reportsOf(['--unix-socket', path, 'http://localhost/']);
    server.close();
    expect(report.status).to.equal(202);
  });

  it('name the hosts that --adaptive slowed', async () => {
    const site = await serve(inTurn(answer(429, { 'retry-after-ms': '50' }), ok));
    expect(await run(['--adaptive', site.url])).to.include({
      code: 0,
      stderr: `Slowed down for ${site.host}\n`,
    });
  });

  it('show neither bar nor summary with -s', async () => {
    const { url } = await serve(after(300, ok));
    expect(await runOnTerminal(['-s', url])).to.include({ code: 0, stderr: '' });
  });

  it('are refused where they conflict', async () => {
    const { url } = await serve();
    for (const flags of [
      ['--continue'],
      ['-I', '-d', 'a'],
      ['--skip-body', '-o', tempFolder()],
      ['-u', 'me'],
      ['--max-filesize', 'big'],
    ]) {
      const { code, stderr } = await run([...flags, url]);
      expect([code, stderr.includes(flags[0])], stderr).to.deep.equal([2, true]);
    }
  });
});

describe('the progress bar', () => {
  it('moves with the bytes of one download, and fits any width', () => {
    const bar = new ProgressBar();
    const request = {};
    for (const transferred of [0, 2 ** 20])
      bar.move({ request, direction: 'download', transferred, total: 2 ** 21 });
    const draw = (columns) => bar.draw(columns, { count: 1, exact: true }, 0);
    expect(draw(100)).to.match(/^█{12}░{12} 0 of 1, 1\.0 MiB, [\d.]+ \w+\/s, \d+ s left$/);
    for (let columns = 1; columns < 100; columns++) expect(draw(columns).length).to.be.at.most(columns);
  });
});
