import { expect } from 'chai';
import { hostOf, originOf } from '../../../src/kernel/messages/url.js';

describe("a URL's origin and host", () => {
  it('do not depend on the URL that was asked about before', () => {
    const hrefs = [
      'http://a.test/',
      'https://a.test/',
      'http://a.test:81/',
      'http://a.test.b.test/',
      'http://b.test/http://a.test/',
      'http://[::1]:81/?a',
    ];
    for (const before of ['', ...hrefs]) {
      for (const href of hrefs) {
        originOf(before);
        const { origin, host } = new URL(href);
        expect([originOf(href), hostOf(href), originOf('')]).to.deep.equal([origin, host, '']);
      }
    }
  });
});
