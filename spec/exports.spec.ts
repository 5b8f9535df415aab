import { expect } from 'chai';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { VERSION } from '../src/version.js';
import { ROOT, runScript } from './support/child.js';
import { serve } from './support/servers.js';

/** Whatever is released here is kept for good, so a change to this list is a decision. */
const EXPORTS = {
  multiclient: {
    values: 'DnsCache Form MultiClient RequestError isPublicAddress requestOnce',
    types: `Auth BodyData ClientEvents ClientOptions ConnectOptions CookieJarLike DispatcherLike DnsCacheOptions EachOptions
      ErrorCode FailedAttempt FetchLike Handle Hook HeadersInput HeaderValue HttpResponse KeyLimits Outcome OutgoingRequest
      PartOptions Progress PullQueue RateLimit RawConnection RedirectEvent RequestInput RequestObject
      RequestDefaults Requester RequestOptions RequestState ResponseHead ResponseHeaders Result RetryEvent RetryOptions
      SignalLike StandardSchema Stats StreamHandle StreamResult SubmittedRequest TcpKeepAlive ThrottleEvent TlsOptions
      Interceptor InterceptedRequest ServerSentEvent Page PagesOptions SharedLimits Status Waiting CacheOptions CacheStore`,
  },
  'multiclient/api': {
    values: 'Api ApiError apiListener',
    types: `AnyHandlers ApiErrorCode ApiListenerOptions ApiOptions ApiOutcome ApiQueue CallArguments CallOptions Encoding Handlers
      PayloadArgument ValueOf`,
  },
  'multiclient/progress': { values: 'showProgress', types: 'ProgressOptions' },
  'multiclient/redis': { values: 'redisLimits', types: 'RedisLike' },
  'multiclient/testing': { values: 'sendThrough', types: '' },
  'multiclient/threads': { values: 'share shared', types: 'Shared' },
  'multiclient/bullmq': {
    values: 'createProcessor',
    types: 'JobData JobLike JobResult ProcessorOptions RedisLike',
  },
};

describe('the package', () => {
  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

  for (const [name, { values, types }] of Object.entries(EXPORTS)) {
    it(`exports just this from ${name}`, async () => {
      expect(Object.keys(await import(name))).to.have.members(values.split(' '));
      const declarations = readFileSync(
        join(ROOT, manifest.exports[name.replace('multiclient', '.')].types.default),
        'utf8',
      );
      const named = declarations.match(
        /(?<=export (?:type )?\{)[^}]*|(?<=export (?:interface|declare function) )\w+/g,
      );
      expect(named.join(' ').match(/\b(?!type\b)\w+/g)).to.have.members(
        `${values} ${types}`.trim().split(/\s+/),
      );
    });
  }

  it('has just these members on a client, beside those of an emitter', async () => {
    const members = `all allSettled cache cancel cancelAll close closeIdleConnections connect connections constructor counts
      delete destroy each extend get handles head pages settleCost status patch post put sse idle limitsOf maxConcurrency maxConcurrencyPerHost pause paused queue rateLimit rateLimitPerHost request resume setLimits stream`;
    const { MultiClient } = await import('multiclient');
    const prototypes = [MultiClient.prototype, Object.getPrototypeOf(MultiClient.prototype)];
    expect([...new Set(prototypes.flatMap(Object.getOwnPropertyNames))]).to.have.members(
      members.split(/\s+/),
    );
  });

  it('names its own version in the user agent', () => {
    expect(VERSION).to.equal(manifest.version);
  });

  it('loads no package but undici and eventemitter3 for a plain request', async () => {
    const hook = `export function resolve(name, context, next) {
      if (/^(?!node:|file:)[\\w@]/.test(name)) process._rawDebug(name);
      return next(name, context);
    }`;
    const { stdout, stderr } = await runScript(
      `await new MultiClient().request('${(await serve()).url}');
      console.log(JSON.stringify(Object.keys((await import('node:module')).createRequire(import.meta.url).cache)));`,
      { NODE_OPTIONS: '--disable-warning=DEP0205' }, // Node.js 20 lacks what replaces `register`.
      `import { register } from 'node:module'; register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hook)}`)});`,
    );
    expect(new Set(stderr.trim().split('\n'))).to.have.all.keys('multiclient', 'eventemitter3');
    const required = JSON.parse(stdout).flatMap((path) => /node_modules.([^/]+)/.exec(path)?.[1] ?? []);
    expect(new Set(required)).to.have.all.keys('undici', 'eventemitter3');
    expect(stdout).not.to.match(/undici.index\.js/);
  });

  it('exports just these values from multiclient/lite', async () => {
    const names =
      'RequestError adaptive batches breaker createClient dedupe hedge interceptors pages retry status streams tokens uploadProgress';
    expect(Object.keys(await import('multiclient/lite'))).to.have.members(names.split(' '));
  });
});
