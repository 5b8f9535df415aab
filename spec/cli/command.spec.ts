import { expect } from 'chai';
import { once } from 'node:events';
import { readdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ca } from '../support/certificates.js';
import { ROOT, tempFolder } from '../support/child.js';
import { times, until } from '../support/client.js';
import { linesOf, run, runOnTerminal, start } from '../support/command.js';
import { serveProxy } from '../support/proxies.js';
import {
  after,
  answer,
  bodyOf,
  byPath,
  deadUrl,
  inTurn,
  never,
  ok,
  serve,
  serveHttp2,
  serveRaw,
} from '../support/servers.js';

describe('the command', () => {
  it('points to -i when a list is given as a URL', async () => {
    const list = join(tempFolder(), 'urls.txt');
    writeFileSync(list, '');
    const { code, stdout } = await run([list, '-']);
    expect([code, stdout.match(/use -i/g)?.length]).to.deep.equal([1, 2]);
  });

  it('speaks HTTP/2 only with --http2', async () => {
    const site = await serveHttp2(ok, { allowHTTP1: true });
    const trusted = join(tempFolder(), 'ca.pem');
    writeFileSync(trusted, ca);
    for (const flags of [[], ['--http2']]) {
      expect((await run([site.url, ...flags], { env: { NODE_EXTRA_CA_CERTS: trusted } })).code).to.equal(0);
    }
    expect(site.seen.map(({ httpVersion }) => httpVersion)).to.deep.equal(['1.1', '2.0']);
  });

  it('prints one line for each URL, and exits with 0 only if all statuses are below 400', async () => {
    const site = await serve(byPath({ '/399': answer(399), '/400': answer(400) }, ok));
    const good = await run([site.url, `${site.host}/399`, '-c', '1']);
    expect(good).to.include({ code: 0, stderr: '' });
    expect(good.stdout).to.match(/^200 +[\d.]+ m?s +2 B {2}http:\S+\n399 .*\/399\n$/);
    expect((await run([site.url, `${site.url}/400`])).code).to.equal(1);
    const refused = await run([await deadUrl()]);
    expect([refused.code, refused.stdout]).to.satisfy(
      ([code, line]) => code === 1 && /^ERR .* CONNECT_FAILED could not/.test(line),
    );
  });

  it('prints JSON with url, stats, and status or error, and reports a bad line by number', async () => {
    const site = await serve();
    const input = `# list\nhttp://user:SECRET@${site.host}/a\nnot a url\n\n${site.host}/b\n`;
    const { code, stdout } = await run(['--json', '-i', '-'], { input });
    const [a, bad, b] = linesOf(stdout)
      .map((line) => JSON.parse(line))
      .toSorted((x, y) => x.line - y.line);
    expect(a)
      .to.have.all.keys('url', 'line', 'status', 'finalUrl', 'redirects', 'stats')
      .and.include({ url: `${site.url}/a`, status: 200 });
    expect([code, b.line, b.stats.bytesReceived, bad.error.code]).to.deep.equal([1, 5, 2, 'INVALID_REQUEST']);
    expect(bad.error.message).to.match(/^line 3: /);
  });

  it('exits with 2 on wrong usage, naming the cause and sending nothing', async () => {
    const site = await serve();
    const file = join(tempFolder(), 'file');
    writeFileSync(file, '');
    const cases = [
      ['--nope', ['--nope']],
      ['unit', ['--timeout', '5']],
      ['10/s', ['--rate', '10']],
      ['-c', ['-c', 'many']],
      ['-H', ['-H', 'no colon']],
      ['headers.a', ['-H', 'a: b\nc: d']],
      ['-X', ['-X', 'GET /']],
      ['-x', ['-x', 'ftp://127.0.0.1']],
      ['missing', ['-i', `${file}.missing`]],
      ['folder', ['-i', ROOT]],
      ['-o', ['-o', file]],
      ['--waterfall', ['--json', '--waterfall']],
    ];
    for (const [cause, args] of cases) {
      const { code, stdout, stderr } = await run([...args, site.url]);
      expect([code, stdout], stderr).to.deep.equal([2, '']);
      expect(stderr).to.include(cause);
    }
    expect([(await run([])).code, site.accepted]).to.deep.equal([2, 0]);
  }).timeout(60_000);

  it('has --help and --version', async () => {
    expect((await run(['--help'])).stdout).to.match(/^Usage: multiclient/);
    const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
    expect(await run(['--version'])).to.include({ code: 0, stdout: `multiclient ${version}\n` });
  });

  it('takes -H, -X and -d as curl does', async () => {
    const bodies = [];
    const site = await serve(async (request, response) =>
      response.end(`${bodies.push(String(await bodyOf(request)))}`),
    );
    const flags = ['-H', 'A: é', '-H', 'a:2', '-H', 'User-Agent:', '-H', 'Empty;', '-d', 'a=é', '-d', '@-'];
    await run([...flags, site.url], { input: 'b=1\r\n' });
    await run(['-X', 'put', '-H', 'Content-Type: a/b', '-d', '{}', site.url]);
    const [post, put] = site.seen;
    expect([post.method, put.method, put.headers['content-type'], bodies]).to.deep.equal([
      'POST',
      'PUT',
      'a/b',
      ['a=é&b=1', '{}'],
    ]);
    expect(post.headers).to.include({
      a: '\xc3\xa9, 2',
      empty: '',
      'content-type': 'application/x-www-form-urlencoded',
    });
    expect(post.headers).not.to.have.property('user-agent');
  });

  it('uses -x and the proxy variables as curl does', async () => {
    const [{ url }, given, ambient] = [await serve(), await serveProxy(), await serveProxy()];
    const env = { http_proxy: ambient.url };
    await Promise.all([
      run([url], { env }),
      run(['-x', given.host, url], { env }),
      run(['-x', '', url], { env }),
      run(['-x', given.host, url], { env: { no_proxy: '127.0.0.1' } }),
    ]);
    expect([given.seen.length, ambient.seen.length]).to.deep.equal([1, 1]);
  });

  it('applies its limits', async () => {
    const site = await serve(
      byPath(
        { '/flaky': inTurn(answer(503), ok), '/moved': answer(302, { location: '/' }), '/never': never },
        ok,
      ),
    );
    const reports = async (...args) =>
      linesOf((await run(['--json', ...args])).stdout).map((line) => JSON.parse(line));
    expect((await reports('--per-host', '1', ...times(5, () => site.url))).length + site.accepted).to.equal(
      6,
    );
    expect((await reports('--retry', '1', '-d', 'a', `${site.url}/flaky`))[0].status).to.equal(200);
    expect((await reports('--max-redirects', '0', `${site.url}/moved`))[0].status).to.equal(302);
    expect((await reports('--timeout', '0.05s', `${site.url}/never`))[0].error.message).to.include('50 ms');
    expect(
      Math.max(
        ...(await reports('--rate', '1/500ms', site.url, site.url)).map(({ stats }) => stats.queueTime),
      ),
    ).to.be.above(250);
  });

  it('reads its list lazily, and reports while the list is still open', async () => {
    const site = await serve(byPath({ '/never': never }, ok));
    const { child, output } = start(['-c', '2', '-i', '-']);
    child.stdin.write(`${site.url}\n`);
    await until(() => output.stdout.startsWith('200'));
    let consumed = false;
    child.stdin.write(`${site.url}/never\n`.repeat(200_000), () => (consumed = true));
    await until(() => site.seen.length === 3);
    await run(['--version']);
    expect(consumed).to.equal(false);
  });

  it('saves with -o inside the folder, one file for each URL, replacing nothing', async () => {
    const root = tempFolder();
    const folder = join(root, 'out');
    const site = await serve(
      byPath({ '/gone': answer(404) }, (request, response) => response.end(request.url)),
    );
    await run(['-o', folder, `${site.url}/a.txt?first`]);
    symlinkSync('../outside', join(folder, 'link'));
    const paths = [
      '/a.txt',
      '/a.txt',
      '/b/a.txt',
      '/',
      '/link',
      '/..%2f..%2fup',
      '/.hidden',
      '/%00%1b%ff',
      `/${'%D1%8F'.repeat(300)}.bin`,
    ];
    const { stdout } = await run([
      '--json',
      '-o',
      folder,
      `${site.url}/gone`,
      ...paths.map((path) => site.url + path),
    ]);
    const saved = linesOf(stdout)
      .map((line) => JSON.parse(line))
      .filter(({ file }) => file);
    expect(new Set(saved.map(({ file }) => file)).size).to.equal(paths.length);
    for (const { url, file } of saved) expect(site.url + readFileSync(file, 'utf8')).to.equal(url);
    expect(readdirSync(root)).to.deep.equal(['out']);
    expect(readdirSync(folder).filter((name) => !name.startsWith('.'))).to.have.length(paths.length + 2);
    expect(readFileSync(join(folder, 'a.txt'), 'utf8')).to.equal('/a.txt?first');
  });

  it('on Ctrl-C cancels, prints the summary, leaves no partial file and exits with 130', async () => {
    const folder = tempFolder();
    const site = await serve(byPath({ '/open': (_request, response) => response.write('part') }, ok));
    const { child, output, ended } = start(['-o', folder, '-i', '-']);
    child.stdin.write(`${site.url}/whole\n${site.url}/open\n`);
    await until(() => output.stdout && readdirSync(folder).length === 2);
    child.kill('SIGINT');
    const { code, stderr } = await ended;
    expect([code, readdirSync(folder)]).to.deep.equal([130, ['whole']]);
    expect(stderr).to.match(/2 URLs in .*\n +1 {2}200\n +1 {2}CANCELLED\nLatency.* p50 .* p99 /);
  });

  it('ends quietly when its output is closed', async () => {
    const { url } = await serve();
    const { child, ended } = start(['-i', '-']);
    child.stdin.write(`${url}\n`.repeat(50_000));
    await once(child.stdout, 'data');
    child.stdout.destroy();
    expect(await ended).to.include({ code: 0, stderr: '' });
  });

  it('shows a bar, a summary and colour on a terminal, and no colour with NO_COLOR', async () => {
    const { url } = await serve(after(300, ok));
    const [coloured, plain] = await Promise.all([
      runOnTerminal([url]),
      runOnTerminal([url], { NO_COLOR: '1' }),
    ]);
    expect(coloured.stdout).to.include('\x1b[32m200');
    expect(plain.stderr).to.include('░ 0 of 1').and.include('1 URL in');
    expect(plain.stdout + plain.stderr.replaceAll('\x1b[K', '')).not.to.include('\x1b');
  });

  it('draws the phases of each request with --waterfall', async () => {
    const { url } = await serve(
      after(100, (_request, response) => response.write('a', () => setTimeout(() => response.end(), 100))),
    );
    const { stdout, stderr } = await run(['--waterfall', '-c', '1', `${url}/1`, `${url}/2`]);
    expect(linesOf(stdout)[0]).to.match(/^200 +[\d.]+ m?s ·*▒+━+█+ +http\S+\/1$/);
    expect(linesOf(stdout)[1]).to.match(/^200 +[\d.]+ m?s +·+━+█+ +http\S+\/2$/);
    expect(stderr).to.include('· queue  ░ DNS  ▒ connect  ▓ TLS  ━ wait  █ download');
  });

  it('lets no text from a server or a list reach the terminal as control codes', async () => {
    const { url } = await serveRaw(
      'HTTP/1.1 302 \x9b2J\r\nlocation: x:\x9b2J\tb\r\ncontent-length: 0\r\n\r\n',
    );
    for (const format of [[], ['--json'], ['--waterfall']]) {
      const { stdout } = await run([...format, url, '-i', '-'], { input: 'a\x1b[2J\x9b\u202eb' });
      expect(linesOf(stdout)).to.have.length(2);
      expect(linesOf(stdout).join('')).not.to.match(/[\p{Cc}\u202e]/u);
    }
  });
});
