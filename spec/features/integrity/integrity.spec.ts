import { expect } from 'chai';
import { createHash } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { FACES, FRESH } from '../../node/cache/support.js';
import { tempFolder } from '../../support/child.js';
import { fails, newClient, rejection } from '../../support/client.js';
import { seededBytes } from '../../support/random.js';
import { answer, inTurn, serve } from '../../support/servers.js';

const CONTENT = seededBytes(300_000, 1);
const digestOf = (bytes, name = 'sha256') => `${name}-${createHash(name).update(bytes).digest('base64')}`;

describe('integrity', () => {
  for (const [name, face] of Object.entries(FACES)) {
    it(`is checked on the decoded body under ${name}, from the server and from the cache`, async () => {
      const site = await serve(answer(200, { ...FRESH, 'content-encoding': 'gzip' }, gzipSync(CONTENT)));
      const client = newClient({ cache: true });
      const read = (integrity) =>
        face(
          {
            request: (url, options) => client.request(url, { ...options, integrity }),
            stream: (url) => client.stream(url, { integrity }),
            fetch: (url) => client.fetch(url, { multiclient: { integrity } }),
          },
          site.url,
        );
      for (const integrity of [
        digestOf('other'),
        digestOf(CONTENT),
        `${digestOf(CONTENT)} ${digestOf('other', 'sha512')}`,
        `md5-a ${digestOf(CONTENT, 'sha384')}`,
      ]) {
        if (integrity.includes(digestOf('other').slice(7, 20)) || integrity.includes('sha512')) {
          const error = await rejection(read(integrity));
          expect(error.code ?? error.cause.code).to.equal('INVALID_BODY');
        } else expect((await read(integrity)).equals(CONTENT)).to.equal(true);
      }
    });
  }

  it('leaves no file behind, and covers the part that an earlier attempt has brought', async () => {
    const headers = { etag: '"a"', 'content-length': CONTENT.length };
    const cut = (request, response) =>
      response
        .writeHead(200, headers)
        .write(CONTENT.subarray(0, 100_000), () => setTimeout(() => request.socket.destroy(), 20));
    const rest = (request, response) => {
      const from = Number(/\d+/.exec(request.headers.range)[0]);
      response
        .writeHead(206, {
          etag: '"a"',
          'content-range': `bytes ${from}-${CONTENT.length - 1}/${CONTENT.length}`,
        })
        .end(CONTENT.subarray(from));
    };
    for (const [bytes, names] of [
      ['other', []],
      [CONTENT, ['a']],
    ]) {
      const [{ url }, folder] = [await serve(inTurn(cut, rest)), tempFolder()];
      const [{ error }] = await newClient({ retry: { delay: 0 } }).allSettled([
        { url, saveTo: join(folder, 'a'), resume: true, integrity: digestOf(bytes) },
      ]);
      expect([error?.code, readdirSync(folder)]).to.deep.equal([
        names.length > 0 ? undefined : 'INVALID_BODY',
        names,
      ]);
    }
  });

  it('names a digest that it cannot check', async () => {
    await fails(newClient().get('http://a.test/', { integrity: 'md5-a' }), 'INVALID_REQUEST', 'integrity');
    await fails(
      newClient().get('http://a.test/', { integrity: digestOf(''), responseBody: 'skip' }),
      'INVALID_REQUEST',
      'integrity',
    );
  });
});
