import { bun, h2load, libcurl, node } from './launch.js';
import { API, HUGE, NOTE, PAGE, SMALL } from './servers.js';

const ours = (name, changes) => node('multiclient', name, changes);
const behindQueue = (peer) => node('others', 'behindQueue', { peer });
const RATES = ['rate', 'cpu', 'peak'];
const MILLION = 1_000_000;

export const HEADLINE = ['server', 'api', 'post', 'pages', 'h2', 'crawl'];

/**
 * Each has a job, contenders, columns, and either the `baseline` that ratios are taken against, or their `subject`.
 * Those named as `slow` run in every third round.
 */
export function scenarios({ http, https, h2, crawl, helper, trust }) {
  const plain = { url: `${http}/small`, size: SMALL, requests: 80_000, concurrency: 50 };
  const real = (job, others, columns = RATES) => ({
    job: { size: API, concurrency: 50, ...trust, ...job },
    columns,
    rounds: 7,
    subject: 'multiclient',
    slow: [
      'got',
      'axios',
      'ky',
      'multiclient, client.fetch',
      'h2load',
      "Bun's fetch",
      "Node.js's fetch",
      'undici.request, gunzip stream',
    ],
    contenders: {
      multiclient: ours('each'),
      'undici.request': node('undici', 'loops'),
      libcurl,
      got: node('others', 'loops', { peer: 'got' }),
      ...others,
    },
  });
  const fetches = {
    "Node.js's fetch": node('others', 'loops', { peer: 'fetch' }),
    "Bun's fetch": bun('others', 'loops', { peer: 'fetch', watchesLoop: false }),
  };

  return {
    api: real(
      { url: `${https}/api`, requests: 30_000 },
      {
        'undici 8': node('others', 'loops', { peer: 'undici8' }),
        axios: node('others', 'loops', { peer: 'axios' }),
        ky: node('others', 'loops', { peer: 'ky' }),
        'multiclient, all on': ours('allOn'),
        'multiclient, client.fetch': ours('fetch'),
        ...fetches,
        'undici Pool.dispatch': node('undici', 'dispatch'),
        h2load,
      },
    ),
    server: {
      job: { url: `${https}/api`, size: API, requests: 30_000, concurrency: 50, ...trust },
      columns: RATES,
      rounds: 7,
      subject: 'multiclient',
      contenders: {
        multiclient: ours('server'),
        'multiclient, plain each': ours('each'),
        'undici.request, cockatiel': node('undici', 'server'),
      },
    },
    post: {
      job: {
        url: `${https}/notes`,
        json: JSON.parse(NOTE),
        size: JSON.parse(NOTE).lines.length,
        requests: 20_000,
        concurrency: 50,
        ...trust,
      },
      columns: RATES,
      rounds: 7,
      subject: 'multiclient',
      slow: ['got'],
      contenders: {
        multiclient: ours('post'),
        'undici.request': node('undici', 'post'),
        got: node('others', 'post'),
      },
    },
    pages: real(
      { url: `${https}/page`, size: PAGE, gzip: true, requests: 3000, watchesLoop: true },
      { 'undici.request, gunzip stream': node('undici', 'loops', { streams: true }), ...fetches },
      [...RATES, 'delay99', 'delay'],
    ),
    h2: real(
      { url: `${h2}/api`, http2: true, requests: 20_000 },
      {
        'bare node:http2': node('floor', 'http2'),
        h2load,
      },
    ),
    crawl: real(
      { url: `${crawl}/api`, requests: 1500 },
      {
        'bare tls.connect': node('floor', 'tls'),
        ...fetches,
      },
    ),
    decoding: {
      job: {
        url: `${https}/page`,
        size: PAGE,
        gzip: true,
        requests: 3000,
        concurrency: 1,
        watchesLoop: true,
        ...trust,
      },
      columns: ['delay', 'delay99'],
      baseline: 'undici.request',
      contenders: { multiclient: ours('each'), 'undici.request': node('undici', 'loops') },
    },
    plain: {
      job: plain,
      rounds: 9,
      slow: ['undici.request, p-queue', 'got, p-queue'],
      columns: RATES,
      baseline: 'libcurl',
      contenders: {
        libcurl,
        'undici Pool.dispatch': node('undici', 'dispatch'),
        'multiclient, events': ours('fedEvents'),
        'multiclient, each': ours('each'),
        'multiclient, promises, all queued': ours('promises'),
        'undici.request, p-queue': behindQueue('undici'),
        'got, p-queue': node('others', 'behindQueue', { peer: 'got', requests: 20_000 }),
      },
    },
    garbage: {
      job: { ...plain, requests: 20_000, samplesHeap: true },
      rounds: 3,
      columns: ['allocated'],
      baseline: 'undici.request',
      contenders: {
        multiclient: ours('each'),
        'multiclient, all on': ours('allOn'),
        'undici.request': node('undici', 'loops'),
        'undici Pool.dispatch': node('undici', 'dispatch'),
      },
    },
    queued: {
      job: { url: plain.url, requests: MILLION },
      rounds: 3,
      columns: ['heap'],
      baseline: 'p-queue',
      contenders: {
        multiclient: ours('queued'),
        'multiclient, with an option': ours('queued', { requestOptions: { timeout: 5000 } }),
        'p-queue': node('others', 'queued'),
      },
    },
    each: {
      job: plain,
      rounds: 3,
      columns: ['peak', 'rate'],
      baseline: '100,000 URLs',
      contenders: {
        '100,000 URLs': ours('each', { requests: 100_000 }),
        '1,000,000 URLs': ours('each', { requests: MILLION }),
      },
    },
    stuck: {
      job: {
        ...plain,
        stuckUrl: `${helper}/never`,
        patience: 4000,
        options: { maxConcurrencyPerHost: 25 },
      },
      columns: ['rate'],
      baseline: 'multiclient, alone',
      contenders: {
        'multiclient, alone': ours('besideStuckHost', { stuck: 0 }),
        'multiclient, beside the stuck host': ours('besideStuckHost', { stuck: 10_000 }),
        'p-queue and undici Agent, alone': node('others', 'besideStuckHost', { stuck: 0 }),
        'p-queue and undici Agent, beside the stuck host': node('others', 'besideStuckHost', {
          stuck: 10_000,
          patience: 3000,
        }),
      },
    },
    hedge: {
      job: { url: `${helper}/uneven`, size: SMALL, requests: 5000, concurrency: 10 },
      columns: ['p99', 'p50', 'extra'],
      baseline: 'no hedging',
      contenders: {
        'no hedging': ours('latency'),
        'hedgeAfter: 20': ours('latency', { options: { hedgeAfter: 20 } }),
      },
    },
    download: {
      job: { url: `${http}/huge`, size: HUGE, requests: 1 },
      columns: ['speed', 'peak'],
      baseline: 'undici.stream',
      contenders: {
        'multiclient, sink': ours('download'),
        'undici.stream': node('undici', 'download'),
      },
    },
    import: {
      job: {},
      rounds: 21,
      columns: ['duration'],
      baseline: 'undici',
      contenders: {
        multiclient: node('imports', 'load', { specifier: '../../../dist/index.js' }),
        undici: node('imports', 'load', { specifier: 'undici' }),
      },
    },
  };
}
