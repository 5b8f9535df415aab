import { expect } from 'chai';
import { EnvProxies } from '../../../src/node/options/proxy-env.js';
import { parseProxy } from '../../../src/node/options/proxy.js';

const proxyFor = (url, env) => new EnvProxies(env).proxyFor(new URL(url).origin)?.hostname;

describe('the proxy option', () => {
  it('has port 1080 for a bare host, and the usual port for a scheme', () => {
    const labels = {
      'proxy.test': 'http://proxy.test:1080',
      'proxy.test:80': 'http://proxy.test:80',
      ' [::1]:3128 ': 'http://[::1]:3128',
      'user:pass@proxy.test': 'http://proxy.test:1080',
      'HTTP://Proxy.test/': 'http://proxy.test:80',
      'https://proxy.test': 'https://proxy.test:443',
      'socks5h://proxy.test': 'socks5h://proxy.test:1080',
    };
    for (const [text, label] of Object.entries(labels))
      expect(parseProxy('proxy', text).label).to.equal(label);
  });

  it('is refused with a bad scheme, host or port', () => {
    for (const text of ['socks4://a', 'http://', 'a:0', 'a:65536', 'a:b', 'a b', 'http://a/path', '[x]']) {
      expect(() => parseProxy('proxy', text), text).to.throw(TypeError, 'proxy');
    }
  });
});

describe('proxy variables', () => {
  it('are chosen by scheme, then all_proxy, with lower case first', () => {
    const env = { http_proxy: 'lower', HTTP_PROXY: 'upper', ALL_PROXY: 'all' };
    expect([proxyFor('http://a.test', env), proxyFor('https://a.test', env)]).to.deep.equal(['lower', 'all']);
    expect(proxyFor('https://a.test', { http_proxy: 'plain' })).to.equal(undefined);
    expect(proxyFor('http://a.test', { HTTP_PROXY: 'forged', REQUEST_METHOD: 'GET' })).to.equal(undefined);
  });

  for (const [list, bypassed, proxied] of [
    ['*', ['a.test', '[::1]'], []],
    ['A.test', ['a.test', 'b.a.test:81', 'a.test.'], ['ba.test', 'a.test.b']],
    ['x, .a.test  *.b.test,', ['a.test', 'c.a.test', 'c.b.test'], ['c.test']],
    ['a.test:80,b.test:81', ['a.test', 'b.test:81'], ['a.test:81', 'b.test']],
    ['::1,[fd00::2]:81', ['[0:0::1]', '[fd00::2]:81'], ['[::2]', '[fd00::2]']],
    ['10.0.0.0/8,fd00::/8,0.1', ['10.1.2.3', '[fd12::1]'], ['11.0.0.1', '[fe00::1]', '10.test']],
    ['10.0.0.0/99,/,:,.', [], ['10.0.0.0', 'a.test']],
  ]) {
    it(`are bypassed as no_proxy=${list} says`, () => {
      const env = { all_proxy: 'proxy', NO_PROXY: list };
      expect([...bypassed, ...proxied].filter((host) => proxyFor(`http://${host}`, env))).to.deep.equal(
        proxied,
      );
    });
  }

  it('takes an empty variable for an unset one', () => {
    const proxyFor = (env) => new EnvProxies(env).proxyFor('http://127.0.0.1')?.hostname;
    expect(proxyFor({ http_proxy: 'a.test', no_proxy: '', NO_PROXY: '127.0.0.1' })).to.equal(undefined);
    expect(proxyFor({ http_proxy: ' ', HTTP_PROXY: 'b.test' })).to.equal('b.test');
  });
});
