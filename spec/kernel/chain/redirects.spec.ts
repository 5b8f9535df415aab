import { expect } from 'chai';
import { Form } from '../../../src/index.js';
import { fails, jsonOf, newClient, textOf, until } from '../../support/client.js';
import { answer, bodyOf, byPath, deadUrl, echo, RAW_OK, serve, serveRaw } from '../../support/servers.js';

/** Redirects /STATUS?LOCATION, and echoes the rest. */
function redirector(request, response) {
  const [, status, location] = /^\/(3\d\d)\?(.*)/.exec(request.url) ?? [];
  (status ? answer(Number(status), { location }, 'moved') : echo)(request, response);
}

function serveLocation(header) {
  return serveRaw((socket, turn) =>
    socket.write(turn ? RAW_OK : `HTTP/1.1 302 Found\r\n${header}content-length: 0\r\n\r\n`, 'latin1'),
  );
}

describe('redirects', () => {
  it('are followed on the same connection, with an event for each', async () => {
    const site = await serve(redirector);
    const client = newClient();
    const hops = [];
    client.on('redirect', ({ status, from, to }) =>
      hops.push([status, from, to].join(' ').replaceAll(site.url, '')),
    );
    const { response, stats } = await client.request(`${site.url}/301?/308?/end`);
    expect(hops).to.deep.equal(['301 /301?/308?/end /308?/end', '308 /308?/end /end']);
    expect([response.url, stats.redirects, stats.attempts, site.accepted]).to.deep.equal([
      `${site.url}/end`,
      2,
      1,
      1,
    ]);
  });

  it('stop at maxRedirects, and are returned when it is 0', async () => {
    const site = await serve(redirector);
    const request = (maxRedirects) => newClient().request(`${site.url}/302?/302?/`, { maxRedirects });
    expect((await request(2)).response.status).to.equal(200);
    expect((await fails(request(1), 'TOO_MANY_REDIRECTS', 'maxRedirects')).response.status).to.equal(302);
    expect(await textOf(request(0))).to.equal('moved');
    const loop = await serve(answer(302, { location: '/' }));
    await fails(newClient().request(loop.url), 'TOO_MANY_REDIRECTS');
    expect(loop.seen).to.have.length(21);
  });

  it('change methods and bodies as the Fetch standard says', async () => {
    const { url } = await serve(redirector);
    const client = newClient();
    const table = { 301: 'GET PUT', 302: 'GET PUT', 303: 'GET GET', 307: 'POST PUT', 308: 'POST PUT' };
    for (const [status, expected] of Object.entries(table)) {
      const methods = [];
      for (const method of ['POST', 'PUT']) {
        const headers = { 'content-language': 'en', 'content-length': '1' };
        const seen = await jsonOf(client.request(`${url}/${status}?/`, { method, headers, body: 'x' }));
        const bodyHeaders = Object.keys(seen.headers).filter((name) => name.startsWith('content-'));
        expect([seen.body, bodyHeaders.length]).to.deep.equal(seen.method === 'GET' ? ['', 0] : ['x', 3]);
        methods.push(seen.method);
      }
      expect(methods.join(' ')).to.equal(expected);
    }
    expect(await textOf(client.request(`${url}/303?/`, { method: 'HEAD' }))).to.equal('');
  });

  it('turn a multipart POST into a bare GET on 302, and send the same bytes again on 307', async () => {
    const first = [];
    const { url } = await serve(async (request, response) => {
      if (request.url !== '/') first.push((await bodyOf(request)).toString('latin1'));
      redirector(request, response);
    });
    const data = new FormData();
    data.append('file', new Blob(['content']), 'a.txt');
    for (const body of [data, new Form().addFile('file', import.meta.filename)]) {
      const bare = await jsonOf(newClient().request(`${url}/302?/`, { body }));
      expect(bare).to.include({ method: 'GET', body: '' });
      expect(bare.headers).not.to.have.any.keys('content-type', 'content-length', 'transfer-encoding');
      const again = await jsonOf(newClient().request(`${url}/307?/`, { body }));
      expect(again.body).to.equal(first.at(-1)).and.include('filename=');
    }
  });

  it('carry credentials within an origin, never to another, nor back from it', async () => {
    const [home, away] = [await serve(redirector), await serve(redirector)];
    const secrets = { cookie: 'a', 'proxy-authorization': 'b', 'x-api-key': 'c' };
    const client = newClient({ headers: { ...secrets, other: 'kept' } });
    const headersAfter = async (location, options?) =>
      (await jsonOf(client.request(`http://user:pass@${home.host}/307?${location}`, options))).headers;
    expect(await headersAfter('/')).to.include({ ...secrets, authorization: `Basic ${btoa('user:pass')}` });
    for (const location of [away.url, `http://localhost:${home.port}`, `${away.url}/302?${home.url}`]) {
      for (const options of [undefined, { headers: { Authorization: 'd', Host: 'own.test' } }]) {
        const headers = await headersAfter(location, options);
        expect(headers)
          .to.include({ other: 'kept' })
          .and.not.have.any.keys(...Object.keys(secrets), 'authorization');
        expect(headers.host).not.to.equal('own.test');
      }
    }
  });

  for (const [what, location, path] of [
    ['raw UTF-8', '/caf\xc3\xa9?q=\xc3\xa9', '/caf%C3%A9?q=%C3%A9'],
    ['a lone high byte', '/caf\xe9', '/caf%E9'],
    ['a last byte that Latin-1 calls a space', '/\xc3\xa0', '/%C3%A0'],
    ['a space', '/a b?c d', '/a%20b?c%20d'],
    ['an escape', '/a%20b%', '/a%20b%'],
    ['a second Location', '/a\r\nlocation: /a', '/a'],
  ]) {
    it(`encode a Location with ${what} exactly once`, async () => {
      const { url } = await serveLocation(`location: ${location}\r\n`);
      expect((await newClient().request(url)).response.url).to.equal(url + path);
    });
  }

  it('fail on a Location that is unparsable or not http', async () => {
    for (const location of ['http://[', 'http://a b/', 'ftp://127.0.0.1/', 'file:///a', 'javascript:1']) {
      const { url } = await serveLocation(`location: ${location}\r\n`);
      expect((await fails(newClient().request(url), 'BAD_REDIRECT', 'Location')).response.status).to.equal(
        302,
      );
    }
  });

  it('are the response when Location is absent or blank', async () => {
    for (const header of ['', 'location:\r\n', 'location:   \r\n']) {
      expect((await newClient().request((await serveLocation(header)).url)).response.status).to.equal(302);
    }
  });

  it('are followed without waiting for a large or endless body', async () => {
    for (const length of [{}, { 'content-length': 2 ** 40 }]) {
      const endless = (_request, response) =>
        response.writeHead(301, { location: '/end', ...length }).write('x');
      const site = await serve(byPath({ '/': endless }));
      expect((await jsonOf(newClient().request(site.url, { maxResponseSize: 1000 }))).url).to.equal('/end');
      await until(() => site.seen[0].socket.destroyed);
    }
  });

  it('are mentioned when a later hop fails', async () => {
    const { url } = await serve(redirector);
    const error = await fails(
      newClient().request(`${url}/302?${await deadUrl()}`),
      'CONNECT_FAILED',
      'after a redirect',
    );
    expect(error.response).to.equal(undefined);
  });

  it('are listed in the history, in order, also on a failure', async () => {
    const { url } = await serve(
      byPath({ '/a': answer(301, { location: '/b' }), '/b': answer(307, { location: '/', note: 'b' }) }),
    );
    const { history } = (await newClient().request(`${url}/a`)).response;
    expect(history.map((head) => [head.url, head.status, head.headers.note])).to.deep.equal([
      [`${url}/a`, 301, undefined],
      [`${url}/b`, 307, 'b'],
    ]);
    expect((await newClient().request(url)).response.history).to.deep.equal([]);
    const { response } = await fails(
      newClient().request(`${url}/a`, { maxRedirects: 1 }),
      'TOO_MANY_REDIRECTS',
    );
    expect([response.status, response.history.length]).to.deep.equal([307, 1]);
  });
});
