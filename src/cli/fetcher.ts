import {
  MultiClient,
  type Outcome,
  type Progress,
  type RequestObject,
  type RequestOptions,
  type ThrottleEvent,
} from '../index.js';
import { controlsOf } from '../core/links/exchange-controls.js';
import type { Command } from './arguments.js';
import { jarOf } from './cookies.js';
import type { Entry } from './lists/entry.js';
import type { Report } from './report.js';
import { nameOfResponse } from './saving/names.js';
import { Saver, type Saving } from './saving/saver.js';
import { isSecret } from './text.js';
import { asUsage } from './usage.js';
import { traceHeads } from './verbose.js';

interface Task {
  readonly entry: Entry;
  readonly queuedAt: number;
  readonly saving: Saving | undefined;
}

/** What a run shows while it lasts. */
export interface Observer {
  onProgress?: ((progress: Progress) => void) | undefined;
  /** A request has ended. Its report may come later. */
  onEnd(outcome: Pick<Outcome, 'request' | 'stats'>): void;
  onThrottle(event: ThrottleEvent): void;
  onFullDisk(this: void, message: string): void;
}

/**
 * How far the list is read ahead when requests may wait for others. Lists are often sorted by host, so with a limit
 * per host others are found only this way.
 */
const WIDE_WINDOW = 10_000;

/** Turns entries into requests, and their outcomes into reports. */
export class Fetcher {
  private readonly command: Command;
  private readonly client: MultiClient<Task>;
  private readonly saver: Saver | undefined;

  constructor(command: Command, observer: Observer) {
    this.command = command;
    if (command.proxy) useProxy(command.proxy);
    // A server might name a packed file, and pack it again if that were offered.
    const unpacked =
      command.serverNames && ![...command.headers.keys()].some((name) => /^accept-encoding$/i.test(name));
    const headers = unpacked
      ? new Map([...command.headers, ['accept-encoding', undefined]])
      : command.headers;
    const options = { ...command.client, headers, proxyFromEnv: command.proxy !== '' };
    const client = (this.client = asUsage(
      () => new MultiClient<Task>({ ...options, beforeSend: beforeSendFor(command) }),
    ));
    this.saver =
      command.output === undefined ? undefined : new Saver(command, command.output, observer.onFullDisk);

    if (command.verbose) client.on('response', ({ response }) => traceHeads.received(response));
    if (observer.onProgress) client.on('progress', observer.onProgress);
    client.on('throttle', (event) => observer.onThrottle(event));
    for (const end of ['response', 'error', 'cancel'] as const)
      client.on(end, (outcome) => observer.onEnd(outcome));
    // In events, not the loop below: a file must get its name even if nobody reads the reports.
    client.on('response', ({ request: { context }, response }) => {
      if (response.ok && context.saving) this.saver?.onSaved(context.saving, response);
    });
    client.on('error', (error) => {
      const { saving } = error.request.context;
      if (saving) this.saver?.explain(saving, error);
    });
  }

  /** Ends once `signal` aborts and the cancelled requests have been reported. */
  async *reports(entries: AsyncIterable<Entry>, signal: AbortSignal): AsyncGenerator<Report> {
    const { client, command } = this;
    // Names from servers follow the list's order only if the outcomes do.
    const ordered = command.serverNames;
    const isWide = ordered || command.client.maxConcurrencyPerHost || command.client.adaptive;
    const window = isWide ? Math.max(WIDE_WINDOW, 2 * client.maxConcurrency) : undefined;
    try {
      for await (const outcome of client.each(this.requests(entries), { signal, window, ordered })) {
        const { saving } = outcome.request.context;
        if (saving) this.saver?.keep(saving);
        yield toReport(outcome);
      }
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      await client.destroy();
    }
  }

  private async *requests(entries: AsyncIterable<Entry>): AsyncGenerator<RequestObject<Task>> {
    for await (const entry of entries) yield this.requestFor(entry);
  }

  private requestFor(listed: Entry): RequestObject<Task> {
    const { command } = this;
    const { url, options: own } = listed;
    const hasJson = own?.json !== undefined;
    const method = (
      own?.method ??
      command.method ??
      (hasJson || command.body ? 'POST' : 'GET')
    ).toUpperCase();
    const losesBody = listed.hasBody && method !== 'GET' && method !== 'HEAD';
    const entry = losesBody ? { ...listed, problem: '"body" is not sent; give "json" instead' } : listed;
    const { problem } = entry;
    const saving = problem || method === 'HEAD' ? undefined : this.saver?.plan(entry, method);
    const context = { entry, queuedAt: performance.now(), saving };
    // What is not to be sent goes through the client too, where it fails at once, and so has its outcome like any other.
    if (problem || saving?.result) return { url: '', context };
    const headers =
      hasJson && command.body ? { 'content-type': 'application/json', ...own.headers } : own?.headers;
    return {
      url,
      context,
      method,
      headers,
      cookieJar: command.cookies && jarOf(command.cookies),
      ...(hasJson ? { json: own.json } : { body: command.body }),
      ...(saving?.options ?? { responseBody: command.skipsBody ? 'skip' : 'drop' }),
      // As in curl, asking for retries is asking for them with whatever method is in use.
      retry: command.retries === undefined ? undefined : { limit: command.retries, methods: [method] },
    };
  }
}

function beforeSendFor({
  verbose,
  serverNames,
  client: { socketPath },
}: Command): RequestOptions['beforeSend'] {
  if (!verbose && !socketPath && !serverNames) return undefined;
  return (outgoing) => {
    if ((outgoing.request.context as Task).saving?.isNamedLater)
      controlsOf(outgoing).nameFileBy((head) => `file${nameOfResponse(head).extension}`);
    // As in curl, also after a redirect to another origin.
    if (socketPath) controlsOf(outgoing).useSocket(socketPath);
    if (verbose) traceHeads.sent(outgoing);
  };
}

/** As in curl, `-x` takes the place of the proxy variables, and no_proxy still applies. */
function useProxy(proxy: string): void {
  asUsage(() => new MultiClient({ proxy }), '-x: ');
  process.env.http_proxy = process.env.https_proxy = proxy;
}

function toReport({ request, response, error, stats }: Outcome<Task>): Report {
  const { entry, queuedAt, saving } = request.context;
  const { line, problem } = entry;
  const result = saving?.result;
  const url = entry.url.replace(/^((?:[a-z][\w+.-]*:\/\/)?)[^/?#]*@/i, '$1');
  const { method, headers: given, json } = entry.options ?? {};
  const shown = given && Object.fromEntries(Object.entries(given).filter(([name]) => !isSecret(name)));
  const asked = { url, line, method, headers: shown, json, out: entry.out, queuedAt };
  if (result?.skipped || result?.error) return { ...asked, ...result, stats };
  if (response) {
    const { status, url: finalUrl, headers, history } = response;
    const redirects = history.map((head) => ({ url: head.url, status: head.status }));
    return { ...asked, status, finalUrl, redirects, contentType: headers['content-type'], ...result, stats };
  }
  // The client's message starts with the method and URL, which the line shows already.
  const message = problem
    ? `${line ? `line ${line}: ` : ''}${problem}`
    : error.message.replace(/^\S+ \S+: /, '');
  return { ...asked, error: { code: error.code, message }, stats };
}
