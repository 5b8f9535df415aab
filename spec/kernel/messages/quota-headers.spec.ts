import { expect } from 'chai';
import fc from 'fast-check';
import { holdOf, readPaceSigns, readQuotas } from '../../../src/kernel/messages/quota-headers.js';

const NOW = Date.UTC(2030, 0, 1);
const triple = (prefix, limit, remaining, reset, suffix = '') => ({
  [`${prefix}-limit${suffix}`]: limit,
  [`${prefix}-remaining${suffix}`]: remaining,
  [`${prefix}-reset${suffix}`]: reset,
});

/** Each writes a limit, what remains and the seconds until the reset, as some servers do. */
const FORMS = {
  'drafts 8 to 10': (q, r, t) => ({
    ratelimit: `"a,b;"; r=${r};t=${t}`,
    'ratelimit-policy': `"daily";q=9;w=86400, "a,b;";q=${q};w=60`,
  }),
  'draft 12': (q, r, t) => ({ ratelimit: `"a";a=${r};w=${t}`, 'ratelimit-policy': `"a";q=${q};w=60` }),
  'a prefix of several words': (q, r, t) => triple('x-acme-api-ratelimit', q, r, t),
  'draft 7': (q, r, t) => ({ ratelimit: `limit=${q}, remaining=${r}, reset=${t}` }),
  'draft 6': (q, r, t) => triple('ratelimit', `${q}, ${q};w=60`, r, t),
  'epoch seconds': (q, r, t) => triple('x-ratelimit', q, r, `${NOW / 1000 + Number(t)}`),
  'epoch milliseconds': (q, r, t) => triple('x-rate-limit', q, r, `${NOW + 1000 * t}`),
  'an HTTP date': (q, r, t) => triple('ratelimit', q, r, new Date(NOW + 1000 * t).toUTCString()),
  'a float': (q, r, t) => triple('x-ratelimit', q, `${r}.0`, t),
  'reset-after': (q, r, t) => ({
    ...triple('x-ratelimit', q, r, '1.5'),
    'x-ratelimit-reset-after': `${t}.00`,
  }),
  'a duration': (q, r, t) => triple('x-ratelimit', q, r, `${Math.floor(t / 60)}m${t % 60}s`, '-requests'),
  milliseconds: (q, r, t) => triple('x-ratelimit', q, r, `${1000 * t}ms`, '-tokens'),
  'RFC 3339': (q, r, t) =>
    triple('anthropic-ratelimit-input-tokens', q, r, new Date(NOW + 1000 * t).toISOString()),
};

describe('quota headers', () => {
  for (const [form, write] of Object.entries(FORMS)) {
    it(`are read back as they were written: ${form}`, () => {
      const property = fc.property(fc.nat(1e7), fc.nat(1e7), fc.nat(1e5), (limit, remaining, seconds) => {
        const quotas = readQuotas(write(`${limit}`, `${remaining}`, `${seconds}`), NOW);
        expect(quotas).to.have.length(1);
        expect(quotas[0]).to.include({ limit, remaining, reset: 1000 * seconds });
      });
      fc.assert(property, { seed: 1, numRuns: 200 });
    });
  }

  it("give the length of the window, from a policy or from Docker Hub's parameter", () => {
    const docker = { 'ratelimit-limit': '100;w=21600', 'ratelimit-remaining': '76;w=21600' };
    expect(readQuotas(docker, NOW)).to.deep.equal([
      { name: '', remaining: 76, limit: 100, reset: undefined, window: 21_600_000 },
    ]);
    expect(readQuotas(FORMS['draft 12'](9, 3, 5), NOW)[0]).to.include({ reset: 5000, window: 60_000 });
  });

  it('are ignored on a response that a cache has kept', () => {
    const hold = (age) =>
      holdOf(readPaceSigns({ status: 200, headers: { ...triple('x-ratelimit', '9', '0', '5'), age } }, NOW));
    expect(['30', '0', 'old'].map(hold)).to.deep.equal([0, 5000, 5000]);
  });

  it('give sensible numbers or nothing, whatever they hold', () => {
    const piece = fc.constantFrom(
      ...'0|7|.|-|e9|,|;| |"|r=|t=|q=|remaining=|reset=|ms|m|s|NaN|2030-13-45T99:00:00Z|9999999999999999999|__proto__='.split(
        '|',
      ),
    );
    const text = fc.array(piece, { maxLength: 6 }).map((pieces) => pieces.join(''));
    const names = [
      'ratelimit',
      'ratelimit-policy',
      'retry-after',
      'retry-after-ms',
      'date',
      ...Object.keys(triple('x-ratelimit')),
    ];
    let found = 0;
    const property = fc.property(fc.dictionary(fc.constantFrom(...names), text), (headers) => {
      const signs = readPaceSigns({ status: 429, headers }, NOW);
      found += signs.quotas.length;
      for (const { remaining, limit = 0, reset = 0 } of signs.quotas) {
        for (const number of [remaining, limit, reset]) expect(number).to.be.within(0, Number.MAX_VALUE);
      }
      expect(holdOf(signs)).to.be.at.least(0);
    });
    fc.assert(property, { seed: 1, numRuns: 10_000 });
    expect(found).to.be.above(50);
  });

  it('are ignored if they are huge, and the others still count', () => {
    const sane = triple('x-ratelimit', '9', '3', '5', '-tokens');
    for (const huge of [
      { 'x-ratelimit-remaining': '1,'.repeat(130_000) },
      { ratelimit: 'a;r=0;t=9,'.repeat(130_000) },
      { ratelimit: '\\"'.repeat(500_000) },
      { ratelimit: 'a', 'ratelimit-policy': '\\"'.repeat(500_000) },
      { [`ratelimit-${'remaining-'.repeat(200_000)}1`]: '1' },
    ]) {
      expect(readQuotas({ ...huge, ...sane }, NOW)).to.deep.equal([
        { name: 'tokens', remaining: 3, limit: 9, reset: 5000 },
      ]);
    }
  });

  it('hold for the tightest quota, unless Retry-After says otherwise', () => {
    const hold = (status, headers) => holdOf(readPaceSigns({ status, headers }, NOW));
    const ratelimit = '"burst";r=0;t=2, "daily";r=0;t=50, "weekly";r=5;t=900';
    expect([
      hold(200, { ratelimit }),
      hold(429, { ratelimit, 'retry-after': '2.0' }),
      hold(503, { 'x-ms-retry-after-ms': '7' }),
    ]).to.deep.equal([50_000, 2000, 7]);
    expect([
      hold(200, triple('x-ratelimit', '9', '0', '2020-01-01T00:00:00Z')),
      hold(200, triple('x-ratelimit', '9', '-1', '5')),
    ]).to.deep.equal([0, 0]);
  });

  it("are reckoned from the response's Date when that is well off", () => {
    const hold = (skew) => {
      const headers = {
        ...triple('x-ratelimit', '9', '0', `${(NOW + skew) / 1000 + 10}`),
        date: new Date(NOW + skew).toUTCString(),
      };
      return holdOf(readPaceSigns({ status: 200, headers }, NOW));
    };
    expect([hold(3_600_000), hold(-60_000), hold(-1000)]).to.deep.equal([10_000, 10_000, 9000]);
  });
});
