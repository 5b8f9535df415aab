import { expect } from 'chai';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { ca } from '../support/certificates.js';
import { tempFolder } from '../support/child.js';
import { reportsOf, run } from '../support/command.js';
import { answer, byPath, deadUrl, ok, serve, serveTls } from '../support/servers.js';

const listOf = (root, item) => (urls) =>
  `<${root}>${urls.map((url) => `\n<${item}><loc>${url}</loc></${item}>`).join('')}</${root}>`;
const [sitemapOf, indexOf] = [listOf('urlset', 'url'), listOf('sitemapindex', 'sitemap')];

function fileWith(content) {
  const path = join(tempFolder(), 'file');
  writeFileSync(path, content);
  return path;
}

describe('a list on a server', () => {
  let [site, lists] = [];
  const fetched = () => site.seen.map(({ url }) => url).filter((url) => !url.includes('.xml'));
  beforeEach(async () => {
    lists = {};
    site = await serve(({ url }, response) =>
      url.includes('.xml') && !lists[url] ? response.writeHead(404).end() : response.end(lists[url] ?? 'ok'),
    );
  });

  it('is followed through its indexes, each sitemap once', async () => {
    lists['/index.xml'] = indexOf(['a.xml', 'inner.xml'].map((name) => `${site.url}/${name}`));
    lists['/inner.xml'] = indexOf(['b.xml.gz', 'a.xml'].map((name) => `${site.url}/${name}`));
    lists['/a.xml'] = sitemapOf([`${site.url}/1`]);
    lists['/b.xml.gz'] = gzipSync(sitemapOf([`${site.url}/2`]));
    for (const input of [`${site.url}/index.xml`, fileWith(lists['/index.xml'])]) {
      site.seen.length = 0;
      expect([(await run(['-i', input])).code, fetched().toSorted()]).to.deep.equal([0, ['/1', '/2']]);
    }
  });

  it('has its loops, missing sitemaps and other origins reported, and the rest run', async () => {
    const other = await serve();
    const names = ['index.xml', 'gone.xml', 'a.xml'].map((name) => `${site.url}/${name}`);
    lists['/index.xml'] = indexOf([`${other.url}/x.xml`, ...names]);
    lists['/a.xml'] = sitemapOf([`${site.url}/1`]);
    const { code, stdout, stderr } = await run(['-i', names[0]]);
    for (const cause of ['another origin', 'name each other', '404'])
      expect(stdout + stderr).to.include(cause);
    expect([code, fetched(), other.seen]).to.deep.equal([1, ['/1'], []]);
  });

  it('has the items of the feeds in its index read', async () => {
    const at = site.url;
    lists['/rss.xml'] = `<?xml version="1.0"?><rss version="2.0"><channel><link>${at}/home</link>
      <image><link>${at}/logo</link></image>
      <item><atom:link href="${at}/self"/><link> ${at}/1?a&amp;b </link><guid>${at}/id</guid><enclosure url="${at}/mp3"/></item>
      <item><description>a<br>b</description><link><![CDATA[${at}/2]]></link></item>
      <item><link/><guid>${at}/3</guid></item>
      <item><guid isPermaLink="false">${at}/id</guid></item></channel></rss>`;
    lists['/in/atom.xml'] = gzipSync(`<feed xmlns="http://www.w3.org/2005/Atom"><link href="${at}/home"/>
      <entry><link rel="edit" href="${at}/edit"/><link href="${at}/4"/><source><link href="${at}/from"/></source></entry>
      <entry xml:base="/blog/"><link rel="alternate" href="5"/></entry>
      <entry><link href="6"/></entry></feed>`);
    lists['/prefix.xml'] = `<a:feed><a:entry><a:link href="${at}/7"/></a:entry></a:feed>`;
    lists['/rdf.xml'] =
      `<rdf:RDF><channel><link>${at}/home</link></channel><item><link>${at}/8</link></item></rdf:RDF>`;
    lists['/index.xml'] = indexOf(Object.keys(lists).map((path) => at + path));
    for (const input of [`${at}/index.xml`, fileWith(lists['/index.xml'])]) {
      site.seen.length = 0;
      const { code } = await run(['-c', '1', '-i', input]);
      expect([code, fetched()]).to.deep.equal([
        0,
        ['/1?a&b', '/2', '/3', '/4', '/blog/5', '/in/6', '/7', '/8'],
      ]);
    }
  });

  it('has a bad link and a cut feed reported, and is refused if it is a feed itself', async () => {
    lists['/rss.xml'] =
      `<rss><channel><item><link>mailto:a@b.test</link></item><item><link>${site.url}/1</link></item><item>`;
    const { code, stdout } = await run(['-i', fileWith(indexOf([`${site.url}/rss.xml`]))]);
    expect(stdout).to.include('only http and https').and.include('the feed is cut off');
    expect((await run(['-i', `${site.url}/rss.xml`])).stdout).to.include('it is a feed');
    expect([code, fetched()]).to.deep.equal([1, ['/1']]);
  });

  it('does not lead credentials to another origin', async () => {
    const other = await serve();
    lists['/a.xml'] = sitemapOf([`${other.url}/2`, `${site.url}/1`]);
    for (const secret of [
      ['-u', 'me:pw'],
      ['-H', 'x-api-key: a'],
      ['-b', 'id=1'],
    ])
      expect((await run([...secret, '-i', `${site.url}/a.xml`])).stdout).to.include('your credentials');
    expect([fetched().length, other.seen.length]).to.deep.equal([3, 0]);
    expect([(await run(['-i', `${site.url}/a.xml`])).code, other.seen.length]).to.deep.equal([0, 1]);
  });

  it('is not followed down an endless chain', async () => {
    for (let at = 0; at < 20; at++) lists[`/${at}.xml`] = indexOf([`${site.url}/${at + 1}.xml`]);
    const { stdout, stderr } = await run(['-i', `${site.url}/0.xml`]);
    expect([/more than 3 indexes/.test(stdout + stderr), site.seen.length]).to.deep.equal([true, 4]);
  });

  it('is refused by name if it is missing, or unpacks to too much', async () => {
    lists['/huge.xml'] = gzipSync(`<urlset>${' '.repeat(70_000_000)}`);
    expect((await run(['-i', `${site.url}/gone.xml`])).stdout).to.include('404');
    expect((await run(['-i', `${site.url}/huge.xml`])).stdout).to.match(/larger than|more than/);
  }).timeout(20_000);
});

describe("aria2's mirrors", () => {
  it('are one download, which goes on to the next after a failure', async () => {
    const site = await serve(byPath({ '/gone/a.bin': answer(404) }, ok));
    const mirrors = [
      `${await deadUrl()}/a.bin`,
      ...['gone', 'good', 'spare'].map((at) => `${site.url}/${at}/a.bin`),
    ];
    const folder = tempFolder();
    const reports = await reportsOf(['-o', folder, '-i', fileWith(`${mirrors.join('\t')}\n  out=b.bin\n`)]);
    expect(reports.map(({ status }) => status)).to.deep.equal([200]);
    expect(site.seen.map(({ url }) => url)).to.deep.equal(['/gone/a.bin', '/good/a.bin']);
    expect([readdirSync(folder), readFileSync(join(folder, 'b.bin'), 'utf8')]).to.deep.equal([
      ['b.bin'],
      'ok',
    ]);
  });
});

describe("an office's authority", () => {
  it('is trusted from --cacert, CURL_CA_BUNDLE or SSL_CERT_FILE', async () => {
    const [{ url }, path] = [await serveTls(), fileWith(ca)];
    const none = { CURL_CA_BUNDLE: '', SSL_CERT_FILE: '' };
    const runs = await Promise.all([
      run([url], { env: none }),
      run(['--cacert', path, url], { env: none }),
      run([url], { env: { ...none, CURL_CA_BUNDLE: path } }),
      run([url], { env: { ...none, SSL_CERT_FILE: path } }),
      run(['--cacert', `${path}.gone`, url], { env: none }),
    ]);
    expect(runs.map(({ code }) => code)).to.deep.equal([1, 0, 0, 0, 2]);
    expect(runs[0].stdout + runs[0].stderr).to.include('--cacert');
  });
});

describe("the command's cookies", () => {
  it('come from the later of two files, and may expire in the year 55', async () => {
    const setting = { location: '/b', 'set-cookie': 'late=1; Expires=Fri, 01-Jan-55 00:00:00 GMT' };
    const site = await serve(byPath({ '/a': answer(302, setting) }, ok));
    const jars = ['old', 'new'].flatMap((value) => [
      '-b',
      fileWith(`127.0.0.1\tFALSE\t/\tFALSE\t0\tid\t${value}\n`),
    ]);
    await run([...jars, `${site.url}/a`]);
    expect(site.seen.map(({ headers }) => headers.cookie)).to.deep.equal(['id=new', 'id=new; late=1']);
  });
});

describe("a server's file name", () => {
  it('is never a Windows device', async () => {
    const site = await serve();
    const folder = tempFolder();
    await run([
      '-o',
      folder,
      ...['COM¹.txt', 'CONIN$', 'conout$.a', 'LPT³'].map((name) => `${site.url}/${name}`),
    ]);
    expect(
      readdirSync(folder).filter((name) => !/^(?:com.|lpt.|con(?:in|out)\$)(?:\.|$)/i.test(name)),
    ).to.have.length(4);
  });
});

describe('a file that is not quite a list', () => {
  it('is named if it is an array in a program, and no column is offered', async () => {
    const site = await serve();
    const [a, b, c] = ['a', 'b', 'c'].map((path) => `${site.url}/${path}`);
    for (const content of [
      `['${a}', '${b}']`,
      `['${a}', '${b}', '${c}']\n`,
      `[\n  '${a}',\n  '${b}'\n]\n`,
      `const urls = [\n  "${a}",\n  "${b}"\n];\n`,
      `// Links\n${JSON.stringify([a, b])}`,
    ]) {
      const { code, stdout } = await run(['-i', fileWith(content)]);
      expect([code, site.seen.length], content).to.deep.equal([1, 0]);
      expect(stdout, content).to.include('an array, but not plain JSON');
    }
    await run(['-i', fileWith(`${a}\n['${b}']\n${c}\n`)]);
    expect(site.seen.map(({ url }) => url)).to.have.members(['/a', '/c']);
  });

  it('is told to write %20 only for a space within a URL', async () => {
    const site = await serve();
    const lines = [
      'Quarterly report',
      `Sitemap: ${site.url}/a`,
      `${site.url}/a ${site.url}/b`,
      `${site.url}/a b`,
    ];
    const { stdout } = await run(['-i', fileWith([site.url, ...lines].join('\n'))]);
    expect(stdout).to.match(/line 2: it is not a URL; start a title or a note with '# '/);
    expect(stdout).to.match(/line 3: it has text before a URL/);
    expect(stdout).to.match(/line 4: it has text before a URL/);
    expect(stdout).to.match(/line 5: .*write a space as %20/);
  });
});
