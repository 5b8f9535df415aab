import { expect } from 'chai';
import fc from 'fast-check';
import { util } from 'undici';
import { toResponseHeaders } from '../../../src/kernel/messages/headers.js';
import { fieldsOf } from '../../../src/node/transport/http1/head-fields.js';

describe("a response's fields", () => {
  it('are read from its head as undici reads them from its buffers', () => {
    const name = fc.constantFrom('ETag', 'etag', 'Set-Cookie', 'X-A', 'x-a', '7', 'constructor', '__proto__');
    const value = fc.string({
      unit: fc.constantFrom(' ', '\t', ':', ',', 'a', '\xa0', '\xe9'),
      maxLength: 5,
    });
    const check = (pairs) => {
      const head = `HTTP/1.1 200 OK: fine\r\n${pairs.map((pair) => `${pair.join(':')}\r\n`).join('')}\r\n`;
      const undicis = util.parseHeaders(pairs.flat().map((text) => Buffer.from(text, 'latin1')));
      const [ours, theirs] = [fieldsOf(head), undicis].map((fields) =>
        Object.entries(toResponseHeaders(fields)),
      );
      expect(ours).to.deep.equal(theirs);
    };
    fc.assert(fc.property(fc.array(fc.tuple(name, value)), check), { seed: 1, numRuns: 2000 });
  });
});
