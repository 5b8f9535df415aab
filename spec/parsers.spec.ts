import { expect } from 'chai';
import { Form } from '../src/node/options/form.js';
import { entryOfLine } from '../src/cli/lists/entry.js';
import { LineSplitter } from '../src/cli/lists/lines.js';
import { decodeText } from '../src/node/primitives/charset.js';
import { EnvProxies } from '../src/node/options/proxy-env.js';
import { parseProxy } from '../src/node/options/proxy.js';
import { hrefOf } from '../src/kernel/messages/url.js';
import { resolveLocation } from '../src/kernel/chain/redirects.js';
import { parseRetryAfter } from '../src/kernel/messages/retry-after.js';
import { readList } from '../src/cli/lists/read-list.js';
import { readDirectives, timeIn } from '../src/node/cache/directives.js';
import { Readable } from 'node:stream';
import fc from 'fast-check';

const RUNS = { seed: 1, numRuns: 3000 };

/** Text made of a grammar's own pieces and of noise, which gets much further into a parser than noise alone. */
function textOf(pieces, unit = 'binary') {
  const piece = fc.oneof(
    { weight: 8, arbitrary: fc.constantFrom(...pieces.split('|')) },
    { weight: 1, arbitrary: fc.string({ unit, maxLength: 2 }) },
  );
  return fc.array(piece, { maxLength: 10 }).map((parts) => parts.join(''));
}

const byte = fc.nat(255).map((code) => String.fromCharCode(code));
const URL_PIECES =
  "http://|https://|socks5://|a|A.test|.|..|/|//|\\|:|80|99999|@|%|%2e|%2E|%40|?|#|[|]|::1|10.0.0.0| |=|*|,|'|~";

function attempt(parse) {
  try {
    return { value: parse() };
  } catch (error) {
    return { error };
  }
}

/** Runs a property that returns whether the input was accepted, and checks that both answers occurred. */
function checkBothWays(arbitrary, property) {
  const seen = new Set();
  fc.assert(
    fc.property(arbitrary, (input) => void seen.add(Boolean(property(input)))),
    RUNS,
  );
  expect(seen.size).to.equal(2);
}

async function entriesOf(bytes, cut) {
  const chunks = Readable.from([bytes.subarray(0, cut), bytes.subarray(cut)].filter(({ length }) => length));
  return (await Readable.from(readList(chunks, { isPipe: false, warn() {} })).toArray()).flat();
}

describe('given any input', () => {
  it('a JSON array gives the URLs that JSON.parse finds, wherever it is cut', async () => {
    const notes = fc.array(fc.jsonValue({ maxDepth: 3 }), { minLength: 1, maxLength: 5 });
    const property = fc.asyncProperty(notes, fc.nat(2), fc.nat(300), async (notes, indent, cut) => {
      const records = notes.map((note, at) => ({ note, url: `http://a.test/${at}` }));
      const entries = await entriesOf(Buffer.from(JSON.stringify(records, null, indent)), cut);
      expect(entries.map(({ url }) => url)).to.deep.equal(records.map(({ url }) => url));
    });
    await fc.assert(property, { ...RUNS, numRuns: 500 });
  });

  it('a list gives entries or a plain Error, the same wherever it is cut', async () => {
    const pieces =
      'http://a.test/|\n|\r\n|\t|,|;|"|[|]|{|}|url|:|  out=a|#|<urlset>|<url><loc>|</loc></url>|</urlset>';
    const outcomeOf = (bytes, cut) =>
      entriesOf(bytes, cut).catch((error) => {
        expect(error).not.to.be.instanceOf(TypeError).and.not.instanceOf(RangeError);
        return error.message;
      });
    const property = fc.asyncProperty(textOf(pieces), fc.nat(40), async (text, cut) => {
      expect(await outcomeOf(Buffer.from(text), cut)).to.deep.equal(await outcomeOf(Buffer.from(text), 0));
    });
    await fc.assert(property, RUNS);
  });

  it('a max-age is a time that is not negative, or none', () => {
    checkBothWays(
      textOf('max-age=|MAX-AGE=|no-store|,| |"|=|0|60|-1|1e9|99999999999999999999999'),
      (text) => {
        const time = timeIn(readDirectives(text), 'max-age');
        if (time !== undefined) expect(time).to.be.within(0, Number.MAX_VALUE);
        return time;
      },
    );
  });

  it('a proxy is an endpoint or a TypeError', () => {
    checkBothWays(textOf(URL_PIECES), (text) => {
      const { value, error } = attempt(() => parseProxy('proxy', text));
      if (error)
        expect(error)
          .to.be.instanceOf(TypeError)
          .with.property('message')
          .that.matches(/^proxy /);
      else
        expect(parseProxy('proxy', value.label)).to.include({ hostname: value.hostname, port: value.port });
      return value;
    });
  });

  it("a proxy's escaped password comes back as it was", () => {
    const property = fc.property(fc.string({ unit: 'grapheme' }), (password) => {
      expect(parseProxy('proxy', `u:${encodeURIComponent(password)}@a.test`).credentials.password).to.equal(
        password,
      );
    });
    fc.assert(property, RUNS);
  });

  it('no_proxy bypasses or does not, and junk never spoils another entry', () => {
    checkBothWays(
      fc.tuple(textOf(`${URL_PIECES}|/8|/129|%eth0`), fc.constantFrom('a.test', '10.0.0.0', '[::1]')),
      ([list, host]) => {
        const proxyWith = (no_proxy) =>
          new EnvProxies({ all_proxy: 'proxy', no_proxy }).proxyFor(`http://${host}`);
        expect(proxyWith(`${list},${host}`)).to.equal(undefined);
        return proxyWith(list);
      },
    );
  });

  it('a Location is an http URL in ASCII, or BAD_REDIRECT', () => {
    checkBothWays(textOf(URL_PIECES, byte), (location) => {
      const { value, error } = attempt(() => resolveLocation(location, 'http://a.test/b/c'));
      if (error) expect(error.code).to.equal('BAD_REDIRECT');
      else expect(hrefOf(value)).to.match(/^https?:\/\/[!-~]+$/);
      return value;
    });
  });

  it('a Retry-After is a wait of 0 or more, or nothing', () => {
    checkBothWays(textOf('Sun, |06 Nov 1994 |99 Foo 00 |08:49:37|99:99:99| GMT|1|0|.|-|e9| '), (text) => {
      const wait = parseRetryAfter(text, 0);
      if (wait !== undefined) expect(wait).to.be.at.least(0);
      return wait !== undefined;
    });
  });

  it('a body decodes to text', () => {
    const pieces =
      'text/html|;charset=|<meta charset=|<?xml encoding=|"|\'|>|<!--|koi8-r|utf-16|iso-2022-kr|x-user-defined|\xff\xfe';
    checkBothWays(fc.tuple(textOf(pieces, byte), textOf(pieces, byte)), ([type, start]) => {
      const text = decodeText(Buffer.from(`${start}\xc3\xa9`, 'latin1'), type);
      expect(text).to.be.a('string');
      return text.endsWith('é');
    });
  });

  it("a form's names and values are read back by another parser as they were", async () => {
    const text = textOf('"|\r|\n|\r\n--|;|a|я| |filename="x', 'grapheme');
    const property = fc.asyncProperty(text, text, text, async (name, filename, value) => {
      const form = new Form()
        .add(`n${name}`, `v${value}`)
        .add('file', value, { filename: `f${filename}`, type: 'a/b' });
      const bytes = await form.toBuffer();
      const fields = [
        ...(await new Response(bytes, { headers: { 'content-type': form.contentType } }).formData()),
      ];
      const file = fields[1][1];
      expect([fields.length, fields[0], file.name]).to.deep.equal([
        2,
        [`n${name}`, `v${value}`],
        `f${filename}`,
      ]);
      expect([Buffer.from(await file.arrayBuffer()), await form.length()]).to.deep.equal([
        Buffer.from(value),
        bytes.length,
      ]);
    });
    await fc.assert(property, { ...RUNS, numRuns: 500 });
  });

  it('a list gives http URLs and named problems, the same however it is cut into chunks', () => {
    checkBothWays(
      fc.tuple(textOf(`${URL_PIECES}|\r|\n|\r\n|\0|\xff\xfe|\xc3\xa9`, byte), fc.nat(20)),
      ([text, cut]) => {
        const bytes = Buffer.from(text, 'latin1');
        const read = (...chunks) => {
          const splitter = new LineSplitter();
          return [...chunks, undefined]
            .flatMap((chunk) => splitter.split(chunk))
            .map(entryOfLine)
            .filter(Boolean);
        };
        const { value, error } = attempt(() => read(bytes));
        if (error) return void expect(error.message).to.include('save it as');
        expect(read(bytes.subarray(0, cut), bytes.subarray(cut))).to.deep.equal(value);
        for (const { url, problem } of value)
          if (!problem) expect(new URL(url).protocol).to.match(/^https?:$/);
        return value.some(({ problem }) => !problem);
      },
    );
  });
});
