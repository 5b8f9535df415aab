import { expect } from 'chai';
import { runScript } from '../../support/child.js';
import { newClient } from '../../support/client.js';
import { answer, serve } from '../../support/servers.js';

/** Serves bytes, given one per character. */
async function responseWith(type, latin1, status = 200) {
  const { url } = await serve(
    answer(status, type ? { 'content-type': type } : {}, Buffer.from(latin1, 'latin1')),
  );
  return (await newClient().request(url)).response;
}

const CP1251 = '\xe4\xe0';
const UTF8 = '\xd0\xb4\xd0\xb0';

describe('a body as text', () => {
  for (const [what, type, bytes] of [
    ['UTF-8 by default', undefined, UTF8],
    ["the header's charset", 'text/plain; charset=windows-1251', CP1251],
    ['a quoted charset after another parameter', 'text/plain; a="charset=koi8-r;"; CHARSET="CP1251"', CP1251],
    ['a byte-order mark over the header', 'text/plain; charset=windows-1251', `\xef\xbb\xbf${UTF8}`],
    ['UTF-16LE by its mark', undefined, '\xff\xfe\x34\x04\x30\x04'],
    ['UTF-16BE by its mark', undefined, '\xfe\xff\x04\x34\x04\x30'],
    ['a meta charset', 'text/html', `<!doctype html><META charset=windows-1251>${CP1251}`],
    [
      'a meta http-equiv',
      undefined,
      `<meta content='text/html; charset=windows-1251' http-equiv="Content-Type"/>${CP1251}`,
    ],
    ['an XML declaration', 'application/rss+xml', `<?xml version="1.0" encoding='windows-1251'?>${CP1251}`],
    ['the header over a meta tag', 'text/html; charset=utf-8', `<meta charset="windows-1251">${UTF8}`],
    [
      'a meta tag when the header is misspelt',
      'text/html; charset=win-1251',
      `<meta charset="cp1251">${CP1251}`,
    ],
    ['UTF-8 when the charset is misspelt', 'text/html; charset=utf-9', UTF8],
    ['no meta tag in a comment', 'text/html', `<!-- <meta charset="windows-1251"> -->${UTF8}`],
    ['no charset in a description', 'text/html', `<meta name="a" content="charset=koi8-r">${UTF8}`],
    ['no meta tag quoted in JSON', 'application/json', `"<meta charset=windows-1251>${UTF8}`],
    ['no meta tag in a feed', 'application/rss+xml', `<rss><![CDATA[<meta charset="koi8-r">]]>${UTF8}`],
    [
      'no meta tag in a feed without a type',
      undefined,
      `<?xml version="1.0"?><meta charset="koi8-r">${UTF8}`,
    ],
    ['no meta tag in XHTML', 'application/xhtml+xml', `<meta charset="koi8-r"/>${UTF8}`],
    ["no meta tag in another tag's attribute", 'text/html', `<a title="<meta charset=koi8-r>">${UTF8}`],
    ['the last of two types', ['text/plain; charset=koi8-r', 'text/html; charset=cp1251'], CP1251],
    [
      'the charset of an earlier, equal type',
      ['text/html; charset=cp1251', 'text/html', '*/*', 'junk'],
      CP1251,
    ],
    ['no charset of an earlier, other type', ['text/plain; charset=cp1251', 'text/html'], UTF8],
    ['no UTF-16 that is declared in ASCII', 'text/html', `<meta charset="utf-16">${UTF8}`],
  ]) {
    it(`follows ${what}`, async () => {
      expect((await responseWith(type, bytes)).text()).to.match(/(^|>)да$/);
    });
  }

  it('reads Latin-1 as browsers do, with the euro sign', async () => {
    expect((await responseWith('text/plain; charset=iso-8859-1', '\x80\xe9')).text()).to.equal('€é');
  });

  it('reads GB2312 as browsers do, with four-byte characters', async () => {
    expect((await responseWith('text/plain; charset=gb2312', '\xd6\xd0\x94\x39\xfc\x36')).text()).to.equal(
      '中😀',
    );
  });

  it("takes the caller's charset first, and refuses an unknown one", async () => {
    const response = await responseWith('text/plain; charset=utf-8', CP1251);
    expect(response.text('windows-1251')).to.equal('да');
    expect(() => response.text('utf-9')).to.throw('utf-9');
  });

  it('parses as JSON behind a byte-order mark, and otherwise says what came', async () => {
    expect((await responseWith('application/json', `\xef\xbb\xbf["${UTF8}"]`)).json()).to.deep.equal(['да']);
    const page = await responseWith('text/html', '<h1>Bad gateway', 502);
    expect(() => page.json()).to.throw(SyntaxError, 'status 502, content type text/html');
  });

  for (const [label, bytes, text] of [
    ['euc-kr', '\x8c\x63', '\ub620'],
    ['big5', '\x88\x62', '\xca\u0304'],
    ['shift_jis', '\x1a\x80', '\x1a\x80'],
    ['koi8-u', '\xae', '\u045e'],
    ['iso-8859-16', '\xaa', '\u0218'],
    ['x-user-defined', '\x80', '\uf780'],
  ]) {
    it(`reads ${label} as the Encoding standard does`, async () => {
      expect((await responseWith(`text/plain; charset=${label}`, bytes)).text()).to.equal(text);
    });
  }

  it('loads those decoders from the built package too', async () => {
    const { url } = await serve(
      answer(200, { 'content-type': 'text/plain; charset=euc-kr' }, Buffer.from([0x8c, 0x63])),
    );
    const { stdout } = await runScript(
      `console.log((await new MultiClient().request('${url}')).response.text())`,
    );
    expect(stdout).to.equal('\ub620\n');
  });

  it('is checked by a schema, whose complaints are listed by path', async () => {
    const response = await responseWith('application/json', '{"id":"7"}');
    const schemaOf = (validate) => ({ '~standard': { validate } });
    expect(response.json(schemaOf(({ id }) => ({ value: Number(id) })))).to.equal(7);
    const issues = [{ message: 'no number', path: ['items', { key: 0 }, 'id'] }, { message: 'too short' }];
    expect(() => response.json(schemaOf(() => ({ issues }))))
      .to.throw(TypeError, 'items.0.id: no number; too short')
      .with.property('issues', issues);
    expect(() => response.json(schemaOf(() => Promise.reject(new Error())))).to.throw(
      TypeError,
      'asynchronous',
    );
    expect(() => response.json({})).to.throw(TypeError, 'Standard Schema');
  });
});
