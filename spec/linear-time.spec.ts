// Each input takes a moment in linear time, and far longer than the timeout in quadratic time.
import { expect } from 'chai';
import { Readable } from 'node:stream';
import { jarOf } from '../src/cli/cookies.js';
import { readList } from '../src/cli/lists/read-list.js';
import { nameOfResponse } from '../src/cli/saving/names.js';
import { repairHead } from '../src/node/transport/http1/repair-head.js';
import { ResponseRepair } from '../src/node/transport/http1/response-repair.js';
import { decodeText } from '../src/node/primitives/charset.js';
import { printableUrl } from '../src/kernel/messages/url.js';
import { newClient, rejection, textOf, times } from './support/client.js';
import { answer, serve } from './support/servers.js';

const SPACES = ' '.repeat(500_000);
const URL_A = 'http://a.test/a';
const wideText = (length) => times(length, (at) => String.fromCharCode(0x4e00 + (at % 20_000))).join('');

async function read(content) {
  const options = { column: undefined, isPipe: false, warn() {} };
  return (await Readable.from(readList(Readable.from([Buffer.from(content)]), options)).toArray()).flat();
}

describe('in linear time', () => {
  it('a paced request gets past huge quota headers', async () => {
    for (const headers of [
      { ratelimit: '\\"'.repeat(125_000) },
      { 'x-ratelimit-remaining': '1,'.repeat(130_000) },
    ]) {
      const { url } = await serve(answer(200, headers, 'ok'));
      expect(await textOf(newClient({ adaptive: true }).request(url))).to.equal('ok');
    }
  });

  it('a charset is found past white space', () => {
    for (const type of [`a/b;${SPACES}charset=latin1`, `a/b;c="${SPACES}d";charset=latin1`])
      expect(decodeText(Buffer.from([0xe9]), type)).to.equal('é');
  });

  it('a charset is found past a long attribute', () => {
    const page = Buffer.from(`<meta ${'a'.repeat(4000)} charset=latin1>\xe9`, 'latin1');
    for (let count = 0; count < 1500; count++) expect(decodeText(page, 'text/html').at(-1)).to.equal('é');
  });

  it('a file name is found past white space', () => {
    const headers = { 'content-disposition': `attachment;${SPACES}filename=a.txt` };
    expect(nameOfResponse({ headers, url: URL_A })).to.deep.equal({ stem: 'a', extension: '.txt' });
  });

  it('a head with huge framing fields is repaired', () => {
    const framingOf = (field) => repairHead(`HTTP/1.1 200 OK\r\n${field}\r\n\r\n`).framing;
    expect(framingOf(`transfer-encoding: a${SPACES}b, chunked`)).to.equal('chunked');
    expect(framingOf(`content-length: ${times(200_000, String).join()}`)).to.equal(undefined);
  });

  it('interim responses with bare line feeds are dropped', () => {
    const repair = new ResponseRepair(Infinity);
    repair.expect('GET');
    repair.filter(Buffer.from(`${'HTTP/1.1 100\n\n'.repeat(200_000)}HTTP/1.1 204\n\n`));
    expect(repair.head.status).to.equal(204);
  });

  it('a URL with a huge host is printed', () => {
    expect(printableUrl(`http://${wideText(2_000_000)}/`)).to.have.length(301);
  });

  it("the command's jar takes many cookies", () => {
    const jar = jarOf([]);
    for (let count = 0; count < 100_000; count++) jar.setCookie(`c${count}=1`, URL_A);
    expect(jar.getCookieString(URL_A).split('; ')).to.have.length(100_000);
  });

  for (const [what, [top, line, count, encoding]] of Object.entries({
    'no-break spaces in a code page': ['', `a${'\xa0'.repeat(65_000)}b`, 20, 'latin1'],
    'slashes after a comma': ['', `${URL_A},${'/'.repeat(65_000)}`, 20],
    'huge hosts': ['', `http://${wideText(20_000)}/`, 100],
    'quotes that never close': ['url,note\n', `${URL_A}","b`, 20_000],
  })) {
    it(`a list is read whose lines have ${what}`, async () => {
      expect(await read(Buffer.from(top + `${line}\n`.repeat(count), encoding))).to.have.length(count);
    });
  }

  it('a JSON array is read that is one long line, or deeply nested', async () => {
    expect(await read(JSON.stringify(times(30_000, () => URL_A)))).to.have.length(30_000);
    expect((await read(`${'['.repeat(500_000)}${']'.repeat(500_000)}`))[0].problem).to.include('longer');
  });

  it('a list is read whose lines only begin like Markdown', async () => {
    for (const start of ['[', '- [a](', '![', '| ', '<'])
      expect(
        await read(`${start.repeat(60_000 / start.length)}${URL_A}\n`.repeat(20)).catch(String),
      ).not.to.have.length(0);
  });

  it('a sitemap of open elements and stray end tags is refused', async () => {
    const error = await rejection(read(`<urlset>${'<a>'.repeat(200_000)}${'</b>'.repeat(200_000)}`));
    expect(error.message).to.include('not closed');
  });
});
