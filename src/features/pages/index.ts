import type { Link } from '../../kernel/chain/link.js';
import { secretsAmong, staysAtOrigin } from '../../kernel/chain/redirects.js';
import type { Fault } from '../../kernel/errors.js';
import type { Feature } from '../../kernel/feature.js';
import type { HttpResponse } from '../../kernel/messages/response.js';
import { checkFunction, checkPairs } from '../../kernel/options/checks.js';
import { applyOptions, copyOptions, type Options } from '../../kernel/options/layers.js';
import { type ReadSubmission, readSubmission } from '../../kernel/options/request.js';
import { changeSettings, type Settings } from '../../kernel/options/settings.js';
import { mergeQueries, type Query, readQuery, resolveUrl } from '../../kernel/options/url.js';
import { type Scope, scopeOf } from '../../kernel/requester.js';
import { isTagged } from '../../kernel/shapes.js';
import type { Result } from '../../kernel/types/outcome.js';
import type { Hook, RequestInput, RequestOptions, SubmittedRequest } from '../../kernel/types/request.js';

declare module '../../kernel/requester.js' {
  interface Requester<Context, Only> {
    /**
     * A list's pages, each fetched when the loop asks for it. It follows `Link: rel="next"`, or the option `next`. A status
     * from 400 up throws, and so does a page that repeats. The options hold for every page, and an input's own win over them.
     */
    pages<C extends Context = Context>(
      input: RequestInput<C, Only>,
      options?: PagesOptions<C> & Only,
    ): AsyncIterableIterator<Page<C>>;
  }
}

declare module '../../kernel/options/settings.js' {
  interface Settings {
    /** Set for a page at another origin than the first: the rule by which its headers are secret. */
    awayFrom: Settings | undefined;
  }
}

/** The options of `pages`: request options for all its pages, and one of its own. */
export interface PagesOptions<Context = unknown> extends RequestOptions<Context> {
  /** Gives the next page's request, for cursors and offsets, or undefined after the last. Default: `response.links.next`. */
  next?:
    | Hook<
        [response: HttpResponse, request: SubmittedRequest<Context>],
        NextPage<Context> | PromiseLike<NextPage<Context>>
      >
    | undefined;
}

type NextPage<Context> = RequestInput<Context> | undefined | null | false;

/** One page of `pages`. */
export interface Page<Context = unknown> extends Omit<Result<Context>, 'error'> {
  /** What is asked for next, or undefined on the last page. Save it, and give it to `pages` to go on from there. */
  next: RequestInput<Context> | undefined;
}

const REPEATED: Fault = {
  code: 'INVALID_RESPONSE',
  message: 'the next page is one that has come already (pages)',
};

/** `pages`. */
export const pages: Feature<'pages'> = {
  name: 'pages',
  methods: {
    pages(this: object, input: unknown, options: unknown = {}): AsyncIterableIterator<Page> {
      const scope = scopeOf(this);
      const { next = nextLink, ...own } = copyOptions('options', options, scope.base);
      return walk(scope, own, toObject(input, scope.base), checkFunction('next', next));
    },
  },
  install: () => ({
    defaults: { awayFrom: undefined },
    links: [['identify', leaveSecrets, (settings) => settings.awayFrom]],
    // It is counted under its own host, which the chain finds out.
    mayAnswer: (settings) => settings.awayFrom,
  }),
};

function nextLink({ links }: HttpResponse): string | undefined {
  return links.next;
}

/** Sends a request as if a redirect had led it to another origin. */
const leaveSecrets: Link = (request, next, call) => {
  const headers = { ...request.headers };
  for (const name of secretsAmong(headers, request.settings.awayFrom!)) delete headers[name];
  return next({ ...request, headers, trusted: false }, call);
};

async function* walk(
  { kernel, base }: Scope,
  options: Options,
  start: Options,
  nextOf: NonNullable<PagesOptions['next']>,
): AsyncGenerator<Page, void> {
  const seen = new Set<string>();
  const queries = [options.query, start.query];
  let first = options;
  let home: string | undefined;
  let hasLeft = false;
  for (let own: Options | undefined = start; own;) {
    const input = overlay(first, own);
    // A hook may pass on the last request's query with a new URL.
    const query = home !== undefined && queries.includes(own.query) ? undefined : own.query;
    const read = readPage(input, query, queries, base, home, hasLeft);
    const { href, settings } = read.parsed;
    // Another origin must not choose what is asked of the first with credentials.
    hasLeft = settings.awayFrom !== undefined;
    if (home === undefined) {
      const { authorization } = settings.headers;
      // It may come from the URL, and links are without it.
      const isOwn = authorization !== base.headers.authorization && authorization && !settings.awayFrom;
      first = isOwn ? overlay(input, { headers: { authorization } }) : input;
      home = homeOf(settings.awayFrom ?? settings) ?? href;
    }
    // A cursor may be in a header or the body.
    const name = JSON.stringify([
      href,
      settings.headers,
      settings.upload?.ready?.data ?? (settings.upload && seen.size),
    ]);
    const fault = seen.has(name) ? REPEATED : undefined;
    seen.add(name);
    const { request, response, stats } = await kernel.submit(undefined, undefined, { base, read, fault })!;
    const next = (await nextOf(response, request)) || undefined;
    yield { request, response, stats, next };
    own = next ? toObject(next, base) : undefined;
  }
}

/** Headers add up, and a nearer name wins. */
function overlay(farther: Options, nearer: Options): Options {
  const options = { ...farther, ...nearer };
  if (!farther.headers || !nearer.headers) return options;
  try {
    const own = checkPairs('headers', nearer.headers);
    const names = new Set(own.map(([name]) => name.toLowerCase()));
    const kept = checkPairs('headers', farther.headers).filter(([name]) => !names.has(name.toLowerCase()));
    const pairs = [...kept, ...own];
    options.headers = [farther.headers, nearer.headers].some(Array.isArray)
      ? pairs
      : Object.fromEntries(pairs);
  } catch {
    // Reading the request reports what is wrong with its own.
  }
  return options;
}

/** The origin that has been named as the one for credentials, if any. */
function homeOf({ sameOrigin, isPrefix, baseUrl }: Settings): string | undefined {
  return sameOrigin || isPrefix ? baseUrl : undefined;
}

/** A page's URL is complete, so it may be absolute under `prefixUrl`, and the `inherited` queries only fill its gaps. */
function readPage(
  input: Options,
  query: unknown,
  inherited: unknown[],
  base: Settings,
  home: string | undefined,
  hasLeft: boolean,
): ReadSubmission {
  const fixed: Partial<Settings> = { failOnStatus: true };
  let { url } = input;
  try {
    const { baseUrl, prefixUrl, sameOrigin, fetch } = input;
    const settings = applyOptions(base, base, { baseUrl, prefixUrl, sameOrigin, fetch }, false);
    const own = query === undefined ? undefined : readQuery(query);
    if (own && (typeof url === 'string' || url instanceof URL)) url = withoutNames(String(url), own);
    fixed.isPrefix = settings.isPrefix && !/^https?:/i.test(String(url));
    fixed.query = own;
    fixed.defaultQuery = inherited.reduce<Query | undefined>(
      (all, each) => mergeQueries(all, readQuery(each ?? {})),
      settings.defaultQuery,
    );
    const from = home ?? homeOf(settings);
    if (hasLeft || (from && !staysAtOrigin(from, resolveUrl(url, changeSettings(settings, fixed)))))
      Object.assign(fixed, { awayFrom: settings, sameOrigin: false, defaultQuery: undefined });
  } catch {
    // Reading the request finds the same fault, and reports it as any request's.
  }
  return readSubmission({ ...input, url }, undefined, { base, fixed });
}

function withoutNames(url: string, query: Query): string {
  const [, path = '', search] = /^([^?#]*)(?:\?([^#]*))?/.exec(url)!;
  const kept = readQuery(search ?? {}).filter(([name]) => !query.some(([other]) => other === name));
  return kept.length > 0 ? `${path}?${kept.map(([, pair]) => pair).join('&')}` : path;
}

function toObject(input: unknown, base: Settings): Options {
  if (isTagged<Request>(input, 'Request')) {
    if (input.body) throw new TypeError('pages cannot take a Request that has a body');
    return { url: input.url, method: input.method, headers: input.headers, signal: input.signal };
  }
  return typeof input === 'object' && input !== null && !(input instanceof URL)
    ? copyOptions('options', input, base)
    : { url: input };
}
