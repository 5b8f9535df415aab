import assert from 'node:assert/strict';
import { createServer } from 'node:http';
import { createSecureServer } from 'node:http2';
import { test } from 'node:test';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { registerInstrumentations } from '@opentelemetry/instrumentation';
import { UndiciInstrumentation } from '@opentelemetry/instrumentation-undici';
import { InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { NodeTracerProvider } from '@opentelemetry/sdk-trace-node';
import { MultiClient } from 'multiclient';
import { serve } from './server.cjs';

const { ca, identity } = JSON.parse(process.env.TLS);
const exporter = new InMemorySpanExporter();
const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
provider.register();
registerInstrumentations({ instrumentations: [new UndiciInstrumentation()] });

/** Runs a call in a span of its own, and gives the spans of its exchanges. */
function spansOf(call) {
  return trace.getTracer('test').startActiveSpan('caller', { root: true }, async (parent) => {
    await Promise.allSettled([call()]);
    await provider.forceFlush();
    const { traceId, spanId } = parent.spanContext();
    const spans = exporter.getFinishedSpans().filter((span) => span.spanContext().traceId === traceId);
    for (const span of spans)
      assert.deepEqual([span.parentSpanContext.spanId, span.kind], [spanId, SpanKind.CLIENT]);
    return spans;
  });
}

const summaryOf = ({ attributes, status }) =>
  `${attributes['url.path']} ${attributes['http.response.status_code'] ?? attributes['error.type']}${status.code === SpanStatusCode.ERROR ? ' error' : ''}`;

for (const [protocol, create, scheme] of [
  ['HTTP/1.1', createServer, 'http'],
  ['HTTP/2', (handler) => createSecureServer(identity, handler), 'https'],
]) {
  await test(`each exchange over ${protocol} has one span, under its own caller's`, async (context) => {
    const site = await serve({}, create, scheme);
    const client = new MultiClient({ baseUrl: site.url, maxConcurrency: 2, http2: true, tls: { ca } });
    context.after(site.close);
    const calls = [
      [() => client.request('/'), ['/ 200']],
      [() => client.request('/moved'), ['/moved 302', '/ 200']],
      [() => client.request('/slow-move'), ['/slow-move 302', '/ 200']],
      [
        () => client.request('/busy', { retry: { limit: 1, delay: 1 } }),
        ['/busy 503 error', '/busy 503 error'],
      ],
      [() => client.request('/', { body: 'x', beforeSend() {} }), ['/ 200']],
      [async () => (await client.fetch('/large')).text(), ['/large 200']],
      [() => client.request('/never', { timeout: 200 }), ['/never TIMEOUT error']],
    ];
    const results = await Promise.all(calls.map(([call]) => spansOf(call)));
    assert.deepEqual(
      results.map((spans) => spans.map(summaryOf)),
      calls.map(([, expected]) => expected),
    );
    const idOf = (span) =>
      `00-${span.spanContext().traceId}-${span.spanContext().spanId}-01 ${span.attributes['url.path']}`;
    assert.deepEqual(
      new Set(site.seen.map(({ headers, url }) => `${headers.traceparent} ${url}`)),
      new Set(results.flat().map(idOf)),
    );
    assert.equal(site.seen[0].httpVersion, protocol === 'HTTP/2' ? '2.0' : '1.1');
  });
}

await test('a failure to connect is an error span', async () => {
  const site = await serve();
  site.close();
  const client = new MultiClient({ maxConcurrency: 1 });
  const stuck = new MultiClient({ lookup() {}, connectTimeout: 20 });
  const results = await Promise.all([
    spansOf(() => client.request(`${site.url}/a`)),
    spansOf(() => client.request(`${site.url}/b`)),
    spansOf(() => stuck.request('http://localhost/c')),
  ]);
  assert.deepEqual(
    results.map((spans) => spans.map(summaryOf)),
    [['/a CONNECT_FAILED error'], ['/b CONNECT_FAILED error'], ['/c CONNECT_TIMEOUT error']],
  );
});
