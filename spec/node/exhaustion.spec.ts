// Each client runs in a process with few descriptors and a small heap, and must exit by itself.
import { expect } from 'chai';
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { ca } from '../support/certificates.js';
import { ROOT, tempFolder } from '../support/child.js';
import { answer, serve, serveHttp2, serveSocket } from '../support/servers.js';

async function runCapped(source) {
  const script = `import { MultiClient } from 'multiclient';
    const tally = (all) => console.log(JSON.stringify(all.reduce((sums, each) => ({ ...sums, [each]: (sums[each] ?? 0) + 1 }), {})));
    ${source}`;
  const node = [process.execPath, '--max-old-space-size=128', '--input-type=module', '-e', script];
  const options = { cwd: ROOT, timeout: 25_000 };
  return (await promisify(execFile)('sh', ['-c', 'ulimit -n 256; exec "$@"', 'sh', ...node], options)).stdout;
}

function pour(stream, piece) {
  const write = () => stream.destroyed || stream.write(piece, () => setImmediate(write));
  write();
}

describe('past the limits', function () {
  this.timeout(30_000);
  const errorOf = (url, options = {}) =>
    runCapped(
      `await new MultiClient(${JSON.stringify(options)}).request('${url}').catch((error) => console.log(error.code, error.message));`,
    );

  const GZIP = 'HTTP/1.1 200 OK\r\ncontent-encoding: gzip\r\n\r\n';
  const CHUNKED = 'HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n';
  const repeated = (bytes) => Buffer.concat(Array(1000).fill(Buffer.from(bytes)));
  for (const [what, [start, piece, refusal]] of Object.entries({
    'junk after gzip': [[GZIP, gzipSync('a')], 'junk', /^DECODE_FAILED .*decode to nothing/],
    'empty gzip members': [[GZIP], gzipSync(''), /^DECODE_FAILED .*empty members/],
    'empty deflate blocks': [
      [GZIP, gzipSync('').subarray(0, 10)],
      [0, 0, 0, 255, 255],
      /^DECODE_FAILED .*nothing/,
    ],
    'interim heads': [[], 'HTTP/1.1 103 Hints\r\n\r\n', /^INVALID_RESPONSE .*maxHeaderSize/],
    'header values': [['HTTP/1.1 200 OK\r\na: '], 'b', /^INVALID_RESPONSE .*maxHeaderSize/],
    'chunk extensions': [[CHUNKED], `1;${'a'.repeat(1000)}\r\nx\r\n`, /^INVALID_RESPONSE .*chunk extensions/],
    trailers: [[CHUNKED, '0\r\n'], 'a: b\r\n', /^INVALID_RESPONSE .*maxHeaderSize/],
  })) {
    it(`refuses endless ${what} by name`, async () => {
      const { url } = await serveSocket((socket) =>
        socket.once('data', () => {
          for (const part of start) socket.write(part);
          pour(socket, repeated(piece));
        }),
      );
      expect(await errorOf(url)).to.match(refusal);
    });
  }

  it('refuses endless interim heads over HTTP/2', async () => {
    const { url, server } = await serveHttp2();
    server.on('stream', (stream) => {
      const hint = () => {
        if (stream.destroyed || stream.closed) return;
        stream.additionalHeaders({ ':status': 103, link: 'a'.repeat(500) });
        setImmediate(hint);
      };
      stream.on('error', () => {});
      hint();
    });
    expect(await errorOf(url, { http2: true, tls: { ca } })).to.match(/^INVALID_RESPONSE .*maxHeaderSize/);
  });

  for (const maxConcurrency of [10, 400]) {
    it(`reaches 1,000 hosts with 256 descriptors, ${maxConcurrency} at once`, async () => {
      const { port } = new URL((await serve()).url);
      const printed = await runCapped(`
        const lookup = (_name, _options, done) => done(null, [{ address: '127.0.0.1', family: 4 }]);
        const client = new MultiClient({ maxConcurrency: ${maxConcurrency}, lookup });
        tally(await Promise.all(Array.from({ length: 1000 }, (_, at) =>
          client.request('http://h' + at + '.test:${port}/').then(({ response }) => response.status, (error) => error.message))));`);
      expect(JSON.parse(printed)).to.deep.equal({ 200: 1000 });
    });
  }

  it('saves more files at once than it has descriptors', async () => {
    const { url } = await serve((_request, response) => {
      response.write('a');
      setTimeout(() => response.end('b'), 200);
    });
    const printed = await runCapped(`
      const client = new MultiClient({ maxConcurrency: 0 });
      tally(await Promise.all(Array.from({ length: 300 }, (_, at) =>
        client.request('${url}', { saveTo: ${JSON.stringify(tempFolder())} + '/' + at }).then(() => 'saved', (error) => error.code))));`);
    expect(JSON.parse(printed)).to.deep.equal({ saved: 300 });
  });

  const fetchAllThenRead = (url, count) => `
    const client = new MultiClient();
    const responses = await Promise.all(Array.from({ length: ${count} }, () => client.fetch('${url}').catch((error) => error)));
    const outcomes = [];
    for (const response of responses)
      outcomes.push(response.cause?.code ?? await response.arrayBuffer().then((body) => body.byteLength, (error) => error.cause.code));
    tally(outcomes);`;

  it('finishes more unread fetches than it has descriptors', async () => {
    const { url } = await serve(answer(200, {}, Buffer.alloc(300_000)));
    expect(JSON.parse(await runCapped(fetchAllThenRead(url, 400)))).to.deep.equal({ 300_000: 400 });
  });

  it('names the bound on unread bodies when they pass it', async () => {
    const { url } = await serve(answer(200, {}, Buffer.alloc(1_000_000)));
    const outcomes = JSON.parse(await runCapped(fetchAllThenRead(url, 400)));
    expect(outcomes).to.have.keys('1000000', 'RESPONSE_TOO_LARGE');
  });

  it('keeps one bound for all unread bodies in close()', async () => {
    const { url } = await serve(answer(200, {}, Buffer.alloc(50_000_000)));
    const source = fetchAllThenRead(url, 4).replace('const outcomes', 'await client.close(); const outcomes');
    const outcomes = JSON.parse(await runCapped(source));
    expect(outcomes.CLIENT_CLOSED).to.be.at.least(2);
    expect(outcomes.CLIENT_CLOSED + (outcomes[50_000_000] ?? 0)).to.equal(4);
  });

  it('finishes fetches whose interceptors wait for requests of their own, with more of them than descriptors', async () => {
    const { url } = await serve(answer(200, {}, Buffer.alloc(300_000)));
    const printed = await runCapped(`
      const client = new MultiClient();
      const logged = async (_request, next) => {
        const response = await next();
        await client.request('${url}', { method: 'HEAD', priority: -1 });
        return response;
      };
      const { fetch } = client.extend({ interceptors: [logged] });
      tally(await Promise.all(Array.from({ length: 300 }, async () => (await (await fetch('${url}')).arrayBuffer()).byteLength)));`);
    expect(JSON.parse(printed)).to.deep.equal({ 300_000: 300 });
  });
});
