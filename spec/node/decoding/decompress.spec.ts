import { expect } from 'chai';
import { Writable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import zlib from 'node:zlib';
import { fails, jsonOf, newClient } from '../../support/client.js';
import { seededBytes } from '../../support/random.js';
import { answer, echo, serve } from '../../support/servers.js';

const brotli = (data) =>
  zlib.brotliCompressSync(data, { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 1 } });
const inThreeParts = (encode) => (data) =>
  Buffer.concat([data.subarray(0, 9), data.subarray(9, -9), data.subarray(-9)].map((part) => encode(part)));
const ENCODINGS = [
  ['gzip,none', inThreeParts(zlib.gzipSync)],
  ['gzip', zlib.deflateSync],
  ['gzip', zlib.gzipSync],
  ['X-GZip', zlib.gzipSync],
  ['deflate', zlib.deflateSync],
  ['deflate', zlib.deflateRawSync],
  ['br', brotli],
  ['deflate, identity,gzip', (data) => zlib.gzipSync(zlib.deflateRawSync(data))],
  ['gzip, br', (data) => brotli(zlib.gzipSync(data))],
];
const BODIES = [Buffer.from('small '.repeat(50)), Buffer.alloc(2 ** 21, 'a'), seededBytes(400_000)];

const serveEncoded = (encoding, bytes, status = 200) =>
  serve(answer(status, { 'content-encoding': encoding }, bytes));

/** The first byte comes alone, so decoding has to stream and cannot yet tell wrapped deflate from raw. */
function serveInPieces(encoding, bytes) {
  return serve(async (_request, response) => {
    response.writeHead(200, { 'content-encoding': encoding }).write(bytes.subarray(0, 1));
    await sleep(5);
    response.end(bytes.subarray(1));
  });
}

function nodeReportsCutOffZstd() {
  try {
    zlib.zstdDecompressSync?.(zlib.zstdCompressSync(BODIES[0]).subarray(0, -3));
    return false;
  } catch {
    return true;
  }
}

async function expectDecoding(encoding, encode) {
  const client = newClient();
  for (const body of BODIES) {
    const bytes = encode(body);
    for (const serveIt of [serveEncoded, serveInPieces]) {
      const { response, stats } = await client.request((await serveIt(encoding, bytes)).url);
      expect([response.body.equals(body), stats.bytesReceived]).to.deep.equal([true, bytes.length]);
      await fails(client.request((await serveIt(encoding, bytes.subarray(0, -3))).url), 'DECODE_FAILED');
    }
  }
}

describe('a compressed response', () => {
  for (const [encoding, encode] of ENCODINGS) {
    it(`is decoded whole, and is an error when cut off: ${encoding}`, () => expectDecoding(encoding, encode));
  }

  it('is asked for in just the encodings that are decoded', async () => {
    const { url } = await serve(echo);
    const offer = async (options?) =>
      (await jsonOf(newClient().request(url, options))).headers['accept-encoding'];
    expect(await offer()).to.match(/^gzip, deflate, br(, zstd)?$/);
    expect([
      await offer({ decompress: false }),
      await offer({ headers: { range: 'bytes=1-' } }),
    ]).to.deep.equal([undefined, undefined]);
    expect((await offer()).includes('zstd')).to.equal(nodeReportsCutOffZstd());
    if (!zlib.zstdCompressSync) return;
    await expectDecoding('zstd', zlib.zstdCompressSync);
    await expectDecoding('zstd', inThreeParts(zlib.zstdCompressSync));
  });

  it('may be followed by padding, or be compressed as a transfer coding', async () => {
    const padded = Buffer.concat([zlib.gzipSync(BODIES[2]), Buffer.alloc(200_000)]);
    const transferred = answer(200, { 'transfer-encoding': 'gzip, chunked' }, zlib.gzipSync(BODIES[2]));
    for (const { url } of [await serveEncoded('gzip', padded), await serve(transferred)]) {
      expect((await newClient().request(url)).response.body.equals(BODIES[2])).to.equal(true);
    }
  });

  it('is decoded whatever its status', async () => {
    const { url } = await serveEncoded('gzip', zlib.gzipSync('why'), 500);
    expect((await newClient().request(url)).response.text()).to.equal('why');
  });

  it('is empty on HEAD, 204, 304 and an empty 200', async () => {
    for (const [method, status] of [
      ['HEAD', 200],
      ['GET', 204],
      ['GET', 304],
      ['GET', 200],
    ]) {
      const { url } = await serveEncoded('gzip', '', status);
      expect((await newClient().request(url, { method })).response.body).to.have.length(0);
    }
  });

  it('is left as sent with an unknown encoding, or with decompress off', async () => {
    const bytes = zlib.gzipSync('text');
    for (const [encoding, decompress] of [
      ['rot13', true],
      ['gzip, rot13', true],
      ['gzip', false],
    ]) {
      const { url } = await serveEncoded(encoding, bytes);
      expect((await newClient().request(url, { decompress })).response.body).to.deep.equal(bytes);
    }
  });

  it('is an error when corrupt, or stacked beyond reason', async () => {
    const bytes = zlib.gzipSync(BODIES[2]);
    bytes[1000] ^= 1;
    await fails(newClient().request((await serveEncoded('gzip', bytes)).url), 'DECODE_FAILED', 'gzip');
    await fails(newClient().request((await serveEncoded('gzip', 'plain text')).url), 'DECODE_FAILED');
    await fails(
      newClient().request((await serveEncoded('gzip,'.repeat(6), 'x')).url),
      'DECODE_FAILED',
      'encodings',
    );
  });

  it('is stopped early when it inflates past maxResponseSize', async () => {
    // 64 GiB, which could not be held or even decoded within the test's time.
    const member = zlib.gzipSync(Buffer.alloc(2 ** 24));
    const { url } = await serveEncoded(
      'gzip, gzip',
      zlib.gzipSync(Buffer.concat(Array(4096).fill(member)), { level: 1 }),
    );
    const client = newClient({ maxResponseSize: 1_000_000 });
    await fails(client.request(url), 'RESPONSE_TOO_LARGE');
    let written = 0;
    const sink = new Writable({
      write: (chunk, _encoding, done) => ((written += chunk.length), setImmediate(done)),
    });
    await fails(client.request(url, { sink }), 'RESPONSE_TOO_LARGE');
    expect(written).to.be.within(1, 1_000_000);
    await fails(
      client.request((await serveEncoded('gzip', zlib.gzipSync(BODIES[0]))).url, { maxResponseSize: 99 }),
      'RESPONSE_TOO_LARGE',
    );
  });

  it('may be followed by a line feed or a comment, but not by the start of more data', async () => {
    const client = newClient();
    for (const [encoding, encode] of ENCODINGS) {
      for (const [body, junk] of [
        [BODIES[0], '\n'],
        [BODIES[0], '<!-- cached -->'],
        [BODIES[2], '\r\n'],
      ]) {
        const { url } = await serveEncoded(encoding, Buffer.concat([encode(body), Buffer.from(junk)]));
        expect((await client.request(url)).response.body.equals(body), encoding).to.equal(true);
      }
    }
    const member = zlib.gzipSync('whole');
    for (const length of [1, 2, 11, member.length - 1]) {
      const { url } = await serveEncoded('gzip', Buffer.concat([member, member.subarray(0, length)]));
      await fails(client.request(url), 'DECODE_FAILED');
    }
  });

  it("may have a name, a comment and extra data in gzip's header, and must match its trailer", async () => {
    const plain = zlib.gzipSync('text');
    const bytes = Buffer.concat([
      plain.subarray(0, 10),
      Buffer.from('\x02\0\0\0name\0note\0'),
      plain.subarray(10),
    ]);
    bytes[3] = 4 | 8 | 16;
    expect((await newClient().request((await serveInPieces('gzip', bytes)).url)).response.text()).to.equal(
      'text',
    );
    for (const offset of [8, 4]) {
      const damaged = Buffer.from(bytes);
      damaged[bytes.length - offset] ^= 1;
      await fails(newClient().request((await serveEncoded('gzip', damaged)).url), 'DECODE_FAILED', 'check');
    }
  });

  it('has a transfer coding undone with decompress off', async () => {
    const { url } = await serve(answer(200, { 'transfer-encoding': 'gzip, chunked' }, zlib.gzipSync('text')));
    expect((await newClient().request(url, { decompress: false })).response.text()).to.equal('text');
  });

  it('is found too large while its response is still open', async () => {
    const packed = zlib.gzipSync(Buffer.alloc(1_000_000));
    const { url } = await serve((_request, response) =>
      response.writeHead(200, { 'content-encoding': 'gzip' }).write(packed),
    );
    await fails(newClient().request(url, { maxResponseSize: 1000 }), 'RESPONSE_TOO_LARGE');
  });

  it('is whole or an error, whatever size its trailer claims', async () => {
    const bytes = Buffer.alloc(200_000, 'text ');
    const claiming = (size) => {
      const packed = zlib.gzipSync(bytes);
      return packed.writeUInt32LE(size, packed.length - 4) && packed;
    };
    const get = async (body) =>
      (await newClient().request((await serve(answer(200, { 'content-encoding': 'gzip' }, body))).url))
        .response.body;
    expect(
      (await get(Buffer.concat([claiming(200_000), claiming(200_000)]))).equals(
        Buffer.concat([bytes, bytes]),
      ),
    ).to.equal(true);
    for (const size of [100_000, 300_000, 2 ** 31]) await fails(get(claiming(size)), 'DECODE_FAILED');
  });
});
