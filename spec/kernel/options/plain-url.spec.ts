import { expect } from 'chai';
import fc from 'fast-check';
import { hrefOf } from '../../../src/kernel/messages/url.js';
import { noteParsed, plainHref, resolveUrl } from '../../../src/kernel/options/url.js';

const PIECES = [
  '/',
  '/',
  'a',
  'B7',
  '.',
  '..',
  '%2e',
  '%2E',
  '%zz',
  '?',
  '=',
  '&',
  ...'#@:\\\'"` <>[]{}|^~!$()*+,;\t\né\u212a',
];
const ORIGIN = 'https://a.test';

describe('a URL that is not parsed', () => {
  it('is the one that parsing would give', () => {
    let spared = 0;
    const path = fc.array(fc.constantFrom(...PIECES), { maxLength: 6 }).map((pieces) => pieces.join(''));
    const start = fc.constantFrom('', '/', '/', `${ORIGIN}/`, `${ORIGIN}/`, ORIGIN);
    const baseUrl = fc.constantFrom(
      undefined,
      `${ORIGIN}/`,
      `${ORIGIN}/v1`,
      `${ORIGIN}/v1//`,
      'https://u:p@a.test/',
      'https://b.test/',
    );
    const check = (start, path, baseUrl, asPrefix) => {
      const settings = { baseUrl, isPrefix: asPrefix && baseUrl !== undefined };
      noteParsed(`${ORIGIN}/`);
      const href = plainHref(start + path, settings);
      if (href === undefined) return;
      spared++;
      const parsed = resolveUrl(start + path, settings);
      expect([href, href]).to.deep.equal([parsed.href, hrefOf(parsed)]);
    };
    fc.assert(fc.property(start, path, baseUrl, fc.boolean(), check), { seed: 1, numRuns: 30_000 });
    expect(spared).to.be.above(1000);
  });
});
