import { expect } from 'chai';
import { Readable } from 'node:stream';
import { CookieJar } from 'tough-cookie';
import { Form } from '../../src/index.js';
import { fails, jsonOf, newClient, textOf } from '../support/client.js';
import { freePorts, startProgram } from '../support/programs.js';

describe('with httpbin under gunicorn', () => {
  let program;
  let baseUrl;
  const request = (path, options?) => newClient({ baseUrl }).request(path, options);
  before(async () => {
    const [port] = await freePorts(1);
    baseUrl = `http://127.0.0.1:${port}`;
    program = await startProgram('/usr/bin/gunicorn', port, () => [
      '-b',
      `127.0.0.1:${port}`,
      '--threads',
      '4',
      'httpbin:app',
    ]);
  });
  after(() => program?.stop());

  it('queries, JSON, forms and files arrive as they were meant', async () => {
    const text = 'é & "д"\r\n=+';
    expect((await jsonOf(request('/get', { query: { text } }))).args).to.deep.equal({ text });
    expect((await jsonOf(request('/post', { json: { text } }))).json).to.deep.equal({ text });
    expect((await jsonOf(request('/post', { body: new URLSearchParams({ text }) }))).form).to.deep.equal({
      text,
    });
    const body = new Form().add('имя', text).add('file', 'content', { filename: 'отчёт "1".txt' });
    expect(await jsonOf(request('/post', { body }))).to.deep.include({
      form: { имя: text },
      files: { file: 'content' },
    });
    expect((await jsonOf(request('/put', { method: 'PUT', body: Readable.from(['a', 'b']) }))).data).to.equal(
      'ab',
    );
  });

  it('gzip, deflate, brotli and chunks are decoded', async () => {
    for (const [path, field] of Object.entries({ gzip: 'gzipped', deflate: 'deflated', brotli: 'brotli' })) {
      expect((await jsonOf(request(path)))[field]).to.equal(true);
    }
    expect((await textOf(request('/stream/20'))).trim().split('\n')).to.have.length(20);
  });

  it('redirects keep cookies, credentials and bodies as they should', async () => {
    expect(await jsonOf(request('/cookies/set?a=1', { cookieJar: new CookieJar() }))).to.deep.equal({
      cookies: { a: '1' },
    });
    expect((await request('/redirect/5')).stats.redirects).to.equal(5);
    expect((await jsonOf(request('/redirect-to?url=/post&status_code=307', { json: 1 }))).json).to.equal(1);
    const withLogin = `${baseUrl.replace('//', '//user:p%40ss@')}/redirect-to?url=/basic-auth/user/p@ss`;
    expect((await jsonOf(request(withLogin))).authenticated).to.equal(true);
  });

  it('slow and failing answers get their codes', async () => {
    await fails(request('/drip?duration=2&numbytes=20&delay=0', { timeout: 300 }), 'TIMEOUT');
    const error = await fails(
      request('/status/503', { retry: { delay: 1 }, failOnStatus: true }),
      'HTTP_STATUS',
    );
    expect(error.stats.attempts).to.equal(3);
  });
});
