import { expect } from 'chai';
import fc from 'fast-check';
import { ResponseRepair } from '../../../src/node/transport/http1/response-repair.js';

const RUNS = { seed: 1, numRuns: 3000 };
const oneOf = (choices) => fc.constantFrom(...choices.split('|'));
const joined = (...parts) => fc.tuple(...parts).map((texts) => texts.join(''));
const several = (part, maxLength = 4) => fc.array(part, { maxLength }).map((texts) => texts.join(''));

const field = joined(
  oneOf("a|Set-Cookie|x.y_z|a`'~|Connection"),
  oneOf(':|: |:\t '),
  oneOf('|b|b: c|caf\xe9\xa0|a\tb|b \t'),
  oneOf('\r\n'),
);
const data = several(oneOf('a|\r|\n|\r\n|0\r\n\r\n|HTTP/1.1 100 \r\n\r\n|\0\xff'), 6);
const extensions = several(oneOf(';a|;a=b|;a="b \\"c;"'), 2);
const chunk = fc
  .tuple(data.filter(Boolean), oneOf('|00'), extensions)
  .map(([bytes, zeros, extension]) => `${zeros}${bytes.length.toString(16)}${extension}\r\n${bytes}\r\n`);

const framed = fc.oneof(
  fc
    .tuple(oneOf('Content-Length: |content-length:|CONTENT-LENGTH:  0'), data)
    .map(([name, bytes]) => [`${name}${bytes.length}\r\n`, bytes]),
  fc.tuple(
    oneOf(
      'Transfer-Encoding: chunked\r\n|transfer-encoding:gzip, Chunked\r\n|Transfer-Encoding: gzip\r\nTransfer-Encoding: chunked\r\n',
    ),
    joined(several(chunk), oneOf('0|000'), extensions, oneOf('\r\n'), several(field, 2), oneOf('\r\n')),
  ),
  fc.tuple(oneOf('|Transfer-Encoding: gzip\r\n'), data),
);

const wellFormed = fc
  .tuple(
    oneOf('1.1 200 OK|1.1 200 |1.1 200|1.0 404 Not  Found |1.1 999 d\xe9j\xe0\tvu'),
    several(field),
    framed,
    several(field),
  )
  .map(
    ([status, before, [framing, body], after]) => `HTTP/${status}\r\n${before}${framing}${after}\r\n${body}`,
  );

const cuts = fc.oneof(fc.array(fc.integer({ min: 1, max: 60 }), { minLength: 1 }), fc.constant([1]));

/** Feeds a response to the stage in pieces of these sizes, over and over. */
function repair(text, sizes = [Infinity]) {
  const bytes = Buffer.alloc(text.length, text, 'latin1');
  const stage = new ResponseRepair(10_000);
  const pieces = [];
  stage.expect('GET');
  for (let [at, turn] = [0, 0]; at < bytes.length; turn++) {
    pieces.push(...stage.filter(bytes.subarray(at, (at += sizes[turn % sizes.length]))));
  }
  return { bytes, pieces, stage, passed: Buffer.concat(pieces).toString('latin1') };
}

describe('the repair stage', () => {
  it('changes no well-formed response, however its bytes are split', () => {
    const property = fc.property(wellFormed, cuts, (text, sizes) => {
      const { passed, stage } = repair(text, sizes);
      expect([passed, stage.unsafeToReuse]).to.deep.equal([text, false]);
      expect(stage.complete).to.equal(/^(content-length:|transfer-encoding:.*chunked)/im.test(text));
    });
    fc.assert(property, RUNS);
  });

  it('passes a well-formed response on without copying it', () => {
    const property = fc.property(wellFormed, (text) => {
      const { bytes, pieces } = repair(text);
      expect(pieces.map((piece) => [piece.buffer === bytes.buffer, piece.length])).to.deep.equal([
        [true, text.length],
      ]);
    });
    fc.assert(property, RUNS);
  });

  it('drops interim responses and nothing else', () => {
    const interim = oneOf('HTTP/1.1 100 Continue\r\n\r\n|HTTP/1.1 103 \r\nlink: a\r\n\r\n|http/1.0 199\n\n');
    const property = fc.property(several(interim), wellFormed, cuts, (heads, text, sizes) => {
      expect(repair(heads + text, sizes).passed).to.equal(text);
    });
    fc.assert(property, RUNS);
  });

  it('makes the same of a sloppy response however it is split, and has nothing to repair in the result', () => {
    const end = oneOf('\r\n|\n');
    const sloppy = joined(
      oneOf('|\r\n|\n\n'),
      oneOf('HTTP/1.1 200 OK|http/1.1 200|HTTP/1.1  200OK'),
      end,
      several(
        joined(
          oneOf('a: b|a : b|no colon|a: b\0c|a: b\r\n c|content-length: 7|transfer-encoding: identity'),
          end,
        ),
      ),
      oneOf('transfer-encoding: chunked|Transfer-Encoding: chunked, chunked\t'),
      end,
      end,
      several(joined(oneOf('2|2 |2\t;a b|2;'), end, oneOf('ok'), end)),
      oneOf('0|0 '),
      end,
      several(joined(oneOf('a: b|junk'), end), 2),
      end,
    );
    const property = fc.property(sloppy, cuts, (text, sizes) => {
      const { passed, stage } = repair(text, sizes);
      expect([passed, stage.complete, stage.unsafeToReuse]).to.deep.equal([
        repair(text).passed,
        true,
        passed !== text,
      ]);
      expect(repair(passed).stage.unsafeToReuse).to.equal(false);
    });
    fc.assert(property, RUNS);
  });
});
