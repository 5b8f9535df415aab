import { expect } from 'chai';
import { PassThrough, Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import { readList } from '../../src/cli/lists/read-list.js';
import { rejection, times } from '../support/client.js';

async function read(content, { column, chunkSize = 65_536 } = {}) {
  const bytes = Buffer.from(content);
  const chunks = times(Math.ceil(bytes.length / chunkSize), (at) =>
    bytes.subarray(at * chunkSize, (at + 1) * chunkSize),
  );
  const [entries, warnings] = [[], []];
  const options = { column, isPipe: false, warn: (message) => warnings.push(message) };
  for await (const batch of readList(Readable.from(chunks), options)) entries.push(...batch);
  return {
    entries,
    warnings,
    urls: entries.map(({ url, problem, line }) => (problem ? `${line}: ${problem}` : url)),
  };
}

const [A, B] = ['http://a.test/a.pdf', 'http://b.test/é?x=1&y=2'];
const SITEMAP = `<?xml version="1.0" encoding="UTF-8"?>
<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">
  <url><loc> ${A} </loc><image:image><image:loc>http://c.test/</image:loc></image:image></url>
  <!-- <url><loc>http://d.test/</loc></url> -->
  <url><lastmod>2020</lastmod><loc>${B.replace('&', '&amp;')}</loc></url>
</urlset>`;

describe('the format of a list', () => {
  for (const [how, content] of Object.entries({
    'a plain list under a heading': `Page URLs\n${A}\n${B}\n`,
    'a plain list with commas in its comments': `# one, two\n${A} # a, b\n${B}\t\n`,
    CSV: `url,title\n${A},Report\n${B},"Two, ""quoted""\nlines"\n`,
    'CSV with semicolons, a title and empty rows': `Export, March;;\n;;\nNo;Adresse;Preis\n1;${A};1,5\n;;\n2;${B};2,5\n`,
    'CSV with a narrow title and a declared delimiter': `sep=|\nExport\nname|where\na|${A}\nb|${B}`,
    'CSV with spaces around quotes': `id, link\n1, "${A}" \n2, "${B}"\n`,
    'CSV without a header': `Report,${A}\nOther,${B}\n`,
    'CSV without a header, whose lines are valid URLs': `${A},Report\n${B},Other\n`,
    'a plain list with numbered comments': `#1, see ${B}\n#2,${B}\n#3,${B}\n${A}\n${B}\n`,
    'CSV with numbers after #, and a row that is commented out': `Order,Invoice\n#1,${A}\n# 2,${A}\n#3,${B}\n`,
    'CSV with a comma in a heading': `URL,"Size, bytes"\n${A},1\n${B},2\n`,
    'CSV with a space in its header alone': `url, name\n${A},Ann\n${B},Bob\n`,
    'plain lists that were joined under a title': `Top 100 links\nURL\n${A}\nURL\n${B}\n`,
    'CSV without a header, with a space in one title': `${A},Report one\n${B},Other\n`,
    'CSV whose header is repeated': `#,url\n1,${A}\n#,url\n2,${B}\n`,
    'CSV without schemes, beside file names and e-mail addresses': `file,owner,where\na.pdf,x@c.test,${A.slice(7)}\nb.pdf,y@c.test,${B.slice(7)}\n`,
    'CSV with a title in a code page': Buffer.concat([
      Buffer.from(`t\xedtulo\turl\n\xe9\t${A}\n`, 'latin1'),
      Buffer.from(`\t${B}`),
    ]),
    'TSV in UTF-16': Buffer.from(`\ufefftitle\tURL\r\na, b\t${A}\r\n\t${B}\r\n`, 'utf16le'),
    'JSON Lines': `{"url":"${A}","status":404}\n\n{ "URL": "${B}" }`,
    'a JSON array of URLs': JSON.stringify([A, B]),
    'a JSON array of records': JSON.stringify(
      [
        { url: A, note: '"],[{\\' },
        { url: B, tags: [[], {}] },
      ],
      null,
      2,
    ),
    'a JSON array in UTF-16': Buffer.from(`\ufeff[\r\n"${A}",\r\n"${B}"\r\n]\r\n`, 'utf16le'),
    'a title above one column': `Links for March\n\nurl\n${A}\n${B}\n`,
    'CSV with a row of totals': `url,size\n${A},1\n${B},2\nTotal,3\n`,
    'a sitemap': SITEMAP,
    'a sitemap with CDATA, prefixes and a bare &': `<s:urlset><s:url><s:loc><![CDATA[${A}]]></s:loc></s:url><s:url><s:loc>${B}</s:loc></s:url></s:urlset>`,
    'a sitemap in its declared encoding': Buffer.from(SITEMAP.replace('UTF-8', 'ISO-8859-1'), 'latin1'),
    'a sitemap in UTF-16': Buffer.from(`\ufeff${SITEMAP}`, 'utf16le'),
    'a gzipped sitemap': gzipSync(SITEMAP),
    'a gzipped table': gzipSync(`url;n\n${A};1\n${B};2`),
  })) {
    it(`is found for ${how}, however it is cut into chunks`, async () => {
      for (const chunkSize of [1, 7, 65_536])
        expect((await read(content, { chunkSize })).urls).to.deep.equal([A, B]);
    });
  }

  it('keeps URLs with commas whole in a plain list, and warns where it may be a table', async () => {
    for (const paths of [
      ['map/@1.5,2.5'],
      ['wiki/Paris,_Texas'],
      ['a.jsp;session=1'],
      ['a.pdf,Report', 'b', 'c'],
    ]) {
      const urls = paths.map((path) => `http://a.test/${path}`);
      expect(await read(urls.join('\n'))).to.deep.include({ urls, warnings: [] });
    }
    const doubtful = await read('http://a.test/tags/a,b');
    expect([doubtful.urls, doubtful.warnings.length]).to.deep.equal([['http://a.test/tags/a,b'], 1]);
    expect((await read(`${A},docs/a.pdf`)).warnings).to.have.length(1);
    expect((await read('http://a.test/tags/a,b', { column: '1' })).urls).to.deep.equal([
      'http://a.test/tags/a',
    ]);
    expect((await read(`${A},Report`, { column: '0' })).urls).to.deep.equal([`${A},Report`]);
  });

  it('is not taken for a table because of a comma in a comment, a title or a query', async () => {
    for (const [top, path] of [
      ['#Images, batch 2', 'w_1,h_2/c.jpg'],
      ['Links, March', '?ids=1,2'],
      ['', '?city=Paris,France'],
    ]) {
      const url = `http://a.test/${path}`;
      expect((await read(`${top}\n${url}\n${url}`)).urls.slice(-2)).to.deep.equal([url, url]);
    }
    for (const paths of [
      ['?ids=1,2', '?ids=3,4', '?ids=5, 6'],
      ['?ids=1,2', '?ids=5, 6'],
      ['?tags=a,b', '?tags=a, b'],
      ['combine/a.js,lib/b.js'],
      ['a.js,b.js', 'c.js,d.js', '?ids=1,2', 'plain'],
    ]) {
      const urls = paths.map((path) => `http://a.test/${path}`);
      expect((await read(urls.join('\n'))).entries.map(({ url }) => url)).to.deep.equal(urls);
    }
    expect((await read(`${A},Report\n${A},R&D\n${A}`)).urls).to.deep.equal([A, A, A]);
  });

  it('drops no line without a word, and picks no column by a stray URL', async () => {
    expect((await read(`name,url\na,${A}\nb,Page not found`)).urls).to.have.length(2);
    expect((await read(`Order,URL\n#1,${A}\n#2,`)).urls).to.have.length(2);
    expect((await read(`web-1\nweb-2\n${A}`)).urls).to.have.length(3);
    expect((await read(SITEMAP.replace('</url>', ''))).urls).to.deep.equal([A, B]);
    const table = `url,note\nwww.a.test,\nwww.b.test,${A}\nwww.c.test,`;
    expect((await rejection(read(table))).message).to.include('several columns');
  });

  it('reports a first row whose address is mistyped, and does not take it for a header', async () => {
    const starts = [
      'htp://',
      'http:/',
      'http//',
      'http:',
      'http;//',
      '://',
      'http:\\\\',
      'http:// ',
      'ftp://',
    ];
    for (const typo of [...starts.map((start) => `${start}site.test`), 'www,site.test', 'site.test/a b']) {
      for (const top of ['', 'name\twhere\n']) {
        for (const name of ['A', '#a']) {
          const { entries } = await read(`${top}${name}\t${typo}\nB\t${B}\n`);
          expect(
            entries.map(({ problem, url }) => Boolean(problem) || url),
            typo,
          ).to.deep.equal([true, B]);
        }
      }
    }
  });

  it("reports each line above a table's header that holds an address", async () => {
    for (const line of [
      `[Report](${A})`,
      `- [Report](${A}), new`,
      `<a href="${A}">Report</a>`,
      `See ${A}`,
      `"Open ${A}`,
      'See www.a.test',
      'a.test',
      'Mirror: 10.0.0.1:8080',
    ]) {
      const { urls } = await read(`${line}\n\nname,size,url\na,1,${A}\nb,2,${B}\n`);
      expect(urls[0], line).to.match(/^1: /);
      expect(urls.slice(1), line).to.deep.equal([A, B]);
    }
    expect((await read(`a,${A}\nsep=,\nb,${B}`)).urls).to.have.length(2);
    expect((await read(`link: localhost:8080\n${A}`)).urls).to.have.length(2);
  });

  it('still skips comments, and titles and headers without an address', async () => {
    for (const top of [
      `# From ${A}\nname,url`,
      `#From ${A}\nname,url`,
      'Export of 1/2/2024, v1.2.3 (report.pdf)\nname,url',
      'Price/unit,Link (http:// or https://)',
    ])
      expect((await read(`${top}\na,${A}\nb,${B}\n`)).urls, top).to.deep.equal([A, B]);
  });

  it('names the columns if several hold URLs, and takes one by name or number', async () => {
    const table = `id,From,Cible é\n1,${A},${B}\n`;
    expect((await rejection(read(table))).message).to.include('2 (From), 3 (Cible é)');
    expect((await rejection(read(table, { column: '4' }))).message).to.include('only 1 (id), 2 (From)');
    for (const column of ['3', 'cible E\u0301'])
      expect((await read(table, { column })).urls).to.deep.equal([B]);
  });

  it('reports the bad rows of a table by line, and reads the rest', async () => {
    const { urls } = await read(`url,title\n${A},"open\n,none\n${A},x,y\n${B},"fine"\nn/a,x\n`);
    expect(urls.map((each) => each.replace(/[,;].*/, ''))).to.deep.equal([
      '2: it opens a quote that is not closed',
      '3: it has no URL in column 1',
      '4: it has 3 cells',
      B,
      '6: it is not a URL',
    ]);
  });

  it('makes up no host from a word, a path, a file name or an e-mail address', async () => {
    const lines = [
      'TODO',
      'docs/a.pdf',
      'report.pdf',
      'backup.zip/a.txt',
      'x@a.test',
      '<url>',
      '2024-01-02',
      'key=value.test',
      'v1.2',
    ];
    const { entries } = await read([A, ...lines].join('\n'));
    expect(entries.map(({ problem }) => Boolean(problem))).to.deep.equal([false, ...lines.map(() => true)]);
  });

  it('takes a host that ends as a file might, if more shows that it is one', async () => {
    expect((await read('www.a.md/news\nwww.b.zip')).urls).to.deep.equal([
      'http://www.a.md/news',
      'http://www.b.zip',
    ]);
  });

  it("takes aria2's out=, and warns once of each other option", async () => {
    const { entries, warnings } = await read(`${A}\n  dir=x\n  out=my é.iso\n${B}\n\tdir=y\n`);
    expect(entries.map(({ url, out }) => [url, out])).to.deep.equal([
      [A, 'my é.iso'],
      [B, undefined],
    ]);
    expect(warnings).to.have.length(1);
  });

  it('names what is wrong with a line of JSON, without showing it', async () => {
    const { urls } = await read(
      `{"url":"${A}","method":1}\n{"href":"x"}\n{"secret\n{"url":"${A}","headers":[]}`,
    );
    expect(urls.join('\n')).to.match(/^1: "method".*\n2: .*"url".*\n3: .*not valid JSON.*\n4: "headers"/);
  });

  it('takes no bad line for a title or a total, and no table for mirrors', async () => {
    for (const [content, count] of [
      [`/docs/a.html\nannual report.pdf\n\n${A}`, 3],
      [`{"path": "/a", "id": 1}\n\n{"url":"${A}"}`, 2],
      [`name,url\na,${A}\nTotal Wine,\nb,${B}`, 3],
      [`${A}\ntotal report.pdf`, 2],
    ]) {
      expect((await read(content)).entries, content).to.have.length(count);
    }
    const table = 'http://a.test/img/1.jpg\thttp://a.test/thumb/1.jpg\n'.repeat(2);
    expect((await rejection(read(table))).message).to.include('several columns');
  });

  it('refuses by name what it cannot read', async () => {
    for (const [content, cause] of [
      ['<!DOCTYPE html>\n<html><body></body></html>', '<html>'],
      [SITEMAP.slice(0, -20), 'cut off'],
      [gzipSync(SITEMAP).subarray(0, -10), 'unexpected end'],
      [`[\n{"url":"${A}"},\n`, 'cut off'],
      [`# Links\n\n- [One](${A})\n- [Two](${B})\n`, 'Markdown'],
      [`<!DOCTYPE NETSCAPE-Bookmark-file-1>\n<DL><p>\n<DT><A HREF="${A}">One</A>\n</DL>`, 'bookmarks'],
      [JSON.stringify({ checksum: 'a', roots: { other: { url: A } } }, null, 2), 'bookmarks'],
      [JSON.stringify({ log: { entries: [{ request: { url: A } }] } }), 'HAR'],
      [JSON.stringify({ log: { entries: [{ request: { url: A } }] } }, null, 2), 'HAR'],
      [`url = "${A}"\noutput = "a.pdf"\n`, 'curl -K'],
    ]) {
      expect((await rejection(read(content))).message).to.include(cause);
    }
  });

  it('gives the rows of a table from a pipe that is still open', async () => {
    const pipe = new PassThrough();
    pipe.write(`url,title\n${A},Report\n`);
    const batches = readList(pipe, { column: undefined, isPipe: true, warn() {} });
    expect((await batches.next()).value).to.deep.equal([{ url: A, line: 2 }]);
    pipe.end();
  });
});
