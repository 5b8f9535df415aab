import { curl, libcurl, node, wrk } from './launch.js';
import { HOSTS, HUGE, SMALL, TEXT } from './servers.js';

const ours = (name, changes) => node('multiclient', name, changes);
const behindQueue = (peer) => node('others', 'behindQueue', { peer });
const RATES = ['rate', 'cpu', 'peak'];
const MILLION = 1_000_000;

/**
 * Each has a job, contenders, columns, and the contender whose first column the ratios are taken against.
 * Those named as `slow` run in every third round.
 */
export function scenarios({ http, https, h2, helper, ca, hugeFile }) {
  const plain = { url: `${http}/small`, size: SMALL, requests: 80_000, concurrency: 50 };
  const feature = (changes) => ({
    job: { ...plain, requests: 20_000, ...changes },
    columns: RATES,
    baseline: 'undici.request',
    contenders: {
      multiclient: ours('loops'),
      'undici.request': node('undici', 'loops'),
      got: node('others', 'loops', { peer: 'got' }),
    },
  });
  const scale = (changes) => ({
    job: { ...plain, ...changes },
    rounds: 3,
    columns: ['time', 'cpu', 'peak'],
    baseline: '100,000 requests',
    contenders: {
      '100,000 requests': ours('events', { requests: 100_000 }),
      '1,000,000 requests': ours('events', { requests: MILLION }),
    },
  });

  return {
    plain: {
      job: plain,
      rounds: 15,
      slow: ['wrk', 'curl --parallel', 'fetch, p-queue', 'got, p-queue', 'axios, p-queue'],
      columns: RATES,
      baseline: 'libcurl multi',
      contenders: {
        wrk,
        'curl --parallel': curl,
        'undici Pool.dispatch': node('undici', 'dispatch'),
        'libcurl multi': libcurl,
        'multiclient, events': ours('fedEvents'),
        'multiclient, events, all queued': ours('events'),
        'multiclient, each': ours('each'),
        'multiclient, promises, all queued': ours('promises'),
        'undici.request, worker loops': node('undici', 'loops'),
        'undici.request, p-queue': behindQueue('undici'),
        'fetch, p-queue': behindQueue('fetch'),
        'got, p-queue': behindQueue('got'),
        'axios, p-queue': behindQueue('axios'),
      },
    },
    promises: {
      job: plain,
      rounds: 21,
      columns: RATES,
      baseline: 'undici.request, p-queue',
      contenders: { multiclient: ours('promises'), 'undici.request, p-queue': behindQueue('undici') },
    },
    warm: {
      job: { ...plain, requests: MILLION / 2 },
      rounds: 7,
      columns: RATES,
      baseline: 'libcurl multi',
      contenders: {
        'undici Pool.dispatch': node('undici', 'dispatch'),
        'libcurl multi': libcurl,
        'multiclient, events': ours('fedEvents'),
      },
    },
    wide: {
      job: { ...plain, concurrency: 1000 },
      rounds: 15,
      columns: RATES,
      baseline: 'undici Pool.dispatch',
      contenders: {
        'libcurl multi': libcurl,
        'undici Pool.dispatch': node('undici', 'dispatch'),
        'multiclient, events': ours('fedEvents'),
        'multiclient, events, all queued': ours('events'),
      },
    },
    scale: scale({}),
    hosts: scale({ hosts: HOSTS, options: { maxIdleConnections: 4 * HOSTS } }),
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
    https: feature({ url: `${https}/small`, ca }),
    http2: feature({ url: `${h2}/small`, ca, http2: true }),
    gzip: feature({ url: `${http}/text`, size: TEXT, gzip: true }),
    post: feature({ url: `${http}/post`, json: { id: 7, tags: ['a', 'b'], text: 'x'.repeat(200) } }),
    download: {
      job: { url: `${http}/huge`, size: HUGE, requests: 1 },
      columns: ['speed', 'peak'],
      baseline: 'undici.stream',
      contenders: {
        'multiclient, sink': ours('download'),
        'undici.stream': node('undici', 'download', { ballast: true }),
        'undici.stream, heap under 8 MB': node('undici', 'download'),
      },
    },
    upload: {
      job: { url: `${helper}/count`, file: hugeFile, size: HUGE, requests: 1 },
      columns: ['speed', 'peak'],
      baseline: 'undici.request, bare file stream',
      contenders: {
        'multiclient, Form': ours('upload'),
        'undici.request, bare file stream': node('undici', 'upload'),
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
