import { expect } from 'chai';
import { entryOf, entryOfLine } from '../../src/cli/lists/entry.js';
import { LineSplitter } from '../../src/cli/lists/lines.js';

function read(bytes, chunkSize = bytes.length) {
  const splitter = new LineSplitter();
  const lines = [];
  for (let at = 0; at < bytes.length; at += chunkSize)
    lines.push(...splitter.split(bytes.subarray(at, at + chunkSize)));
  return [...lines, ...splitter.split()].map(entryOfLine).filter(Boolean);
}

const CLEAN = 'http://a.test/é#top\nhttp://b.test:8080/?q=1\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');

describe('a list of URLs', () => {
  for (const [how, bytes] of Object.entries({
    'with a byte-order mark': Buffer.from(`\ufeff${CLEAN}`),
    'in UTF-16LE': utf16(`\ufeff${CLEAN.replaceAll('\n', '\r\n')}`),
    'in UTF-16BE': utf16(`\ufeff${CLEAN}`).swap16(),
    'in UTF-16LE without a mark': utf16(CLEAN),
    'in UTF-16BE without a mark': utf16(CLEAN).swap16(),
    'with CR line ends and none at the end': Buffer.from(CLEAN.trim().replaceAll('\n', '\r')),
    'with blank lines and comments': Buffer.from(
      `# all\n\n  # of them\n${CLEAN.replaceAll('\n', ' # one\n \t\n')}`,
    ),
    'with stray and invisible spaces': Buffer.from(
      `${CLEAN.replaceAll(/^(.+)$/gm, ' \u00a0$1\u200b\t')}\x1a`,
    ),
    'with quotes': Buffer.from(CLEAN.replaceAll(/^(.+)$/gm, '"$1"')),
    'without schemes': Buffer.from(CLEAN.replace('http://', '').replace('http:', '')),
    'with a comment in a code page': Buffer.concat([
      Buffer.from('# \xf1\xef\r\n', 'latin1'),
      Buffer.from(CLEAN),
    ]),
  })) {
    it(`is read ${how}, however it is cut into chunks`, () => {
      for (const chunkSize of [1, 3, 1000]) {
        expect(read(bytes, chunkSize).map(({ url, problem }) => problem ?? url)).to.deep.equal(
          CLEAN.trim().split('\n'),
        );
      }
    });
  }

  it('has each bad line reported by its number, with the rest intact', () => {
    const text = `a.test\r\n\r\na.test/caf\xe9\r\n${'x'.repeat(70_000)}\r\n\xa0b.test # \xe9\r\n`;
    const entries = read(Buffer.from(text, 'latin1'), 7);
    expect(entries.map(({ line, url, problem }) => `${line} ${problem ?? url}`)).to.deep.equal([
      '1 http://a.test',
      '3 it is not UTF-8, and its code page is unknown; save the list as UTF-8',
      '4 it is longer than 65536 characters',
      '5 http://b.test',
    ]);
  });

  it('is refused, with the cause, if it is UTF-32 or no text', () => {
    expect(() => read(Buffer.from('fffe000061000000', 'hex'))).to.throw('UTF-32');
    expect(() => read(Buffer.from('PK\x03\x04...'))).to.throw('plain text');
  });

  it('has no URL guessed from what is none', () => {
    const texts = [
      '',
      '/path',
      './file',
      '2024',
      '1.5',
      'a@b.test c',
      'a.test\ttitle',
      '"http://a.test/a","Title"',
      'http://a.test/a;"Title"',
      'url,title',
      'mailto:a@b.test',
      'ftp://a.test',
      'http:///a',
      'C:\\a',
    ];
    expect(texts.filter((text) => !entryOf(text).problem)).to.deep.equal([]);
    const hosts = ['localhost:80', '[::1]:80/', '127.0.0.1', 'пример.test'];
    expect(hosts.map(entryOf)).to.deep.equal(hosts.map((host) => ({ url: `http://${host}` })));
  });
});
