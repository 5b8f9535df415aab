import {
  type MultiClient,
  type RequestError,
  type Outcome,
  type Progress,
  type RequestObject,
  type RequestOptions,
  type Status,
  type ThrottleEvent,
} from '../index.js';
import { controlsOf } from '../features/before-send/exchange-controls.js';
import { codingOfFile } from '../node/files/file-coding.js';
import type { Command } from './arguments.js';
import { Checksum } from './checksum.js';
import { clientOf, messageOf } from './client.js';
import { jarOf } from './cookies.js';
import type { Entry } from './lists/entry.js';
import type { Report } from './report.js';
import { nameOfOut, nameOfResponse, nameOfUrl } from './saving/names.js';
import { Saver, type Saving } from './saving/saver.js';
import { isSecret } from './text.js';
import { traceHeads } from './verbose.js';

interface Task {
  readonly entry: Entry;
  readonly queuedAt: number;
  readonly saving: Saving | undefined;
  readonly checksum: Checksum | undefined;
  /** Whether another mirror is tried if it fails. */
  readonly hasNext?: boolean;
  /** Set for a request that only stands for those to its mirrors, and gets the outcome of the latest. */
  readonly tries?: { latest?: Outcome<Task> };
}

/** What a run shows while it lasts. */
export interface Observer {
  onProgress?: ((progress: Progress) => void) | undefined;
  /** A request has ended. Its report may come later. */
  onEnd(outcome: Pick<Outcome, 'request' | 'stats'>, isLast: boolean): void;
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
    // A server might name a packed file, and pack it again if that were offered.
    const unpacked =
      command.serverNames && ![...command.headers.keys()].some((name) => /^accept-encoding$/i.test(name));
    const headers = unpacked
      ? new Map([...command.headers, ['accept-encoding', undefined]])
      : command.headers;
    const client = (this.client = clientOf<Task>(command, { headers, beforeSend: beforeSendFor(command) }));
    this.saver =
      command.output === undefined ? undefined : new Saver(command, command.output, observer.onFullDisk);

    if (command.verbose)
      client.on(
        'response',
        ({ request, response }) => request.context.tries || traceHeads.received(response),
      );
    if (observer.onProgress) client.on('progress', observer.onProgress);
    client.on('throttle', (event) => observer.onThrottle(event));
    for (const end of ['response', 'error', 'cancel'] as const)
      client.on(end, (outcome) => outcome.request.context.tries || observer.onEnd(outcome, !goesOn(outcome)));
    // In events, not the loop below: a file must get its name even if nobody reads the reports.
    client.on('response', ({ request: { context }, response }) => {
      if (response.ok && context.saving) this.saver?.onSaved(context.saving, response);
    });
    client.on('error', (error) => {
      const { saving } = error.request.context;
      if (saving) this.saver?.explain(saving, error);
    });
  }

  status(): Status {
    return this.client.status();
  }

  /** Ends once `signal` aborts and the cancelled requests have been reported. */
  async *reports(entries: AsyncIterable<Entry>, signal: AbortSignal): AsyncGenerator<Report> {
    const { client, command } = this;
    // Names from servers follow the list's order only if the outcomes do.
    const ordered = command.serverNames;
    const isWide = ordered || command.client.maxConcurrencyPerHost || command.client.adaptive;
    const window = isWide ? Math.max(WIDE_WINDOW, 2 * client.maxConcurrency) : undefined;
    try {
      for await (const each of client.each(this.requests(entries, signal), { signal, window, ordered })) {
        const outcome = each.request.context.tries?.latest ?? each;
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

  private async *requests(
    entries: AsyncIterable<Entry>,
    signal: AbortSignal,
  ): AsyncGenerator<RequestObject<Task>> {
    for await (const entry of entries) {
      const request = await this.requestFor(entry);
      yield request.url && entry.mirrors?.length ? this.throughMirrors(request, signal) : request;
    }
  }

  /** One request in the list's order, which sends others in turn. `next` could not, once a body has begun to be saved. */
  private throughMirrors(request: RequestObject<Task>, signal: AbortSignal): RequestObject<Task> {
    const task = request.context!;
    const urls = [task.entry.url, ...task.entry.mirrors!];
    const tries: Task['tries'] = {};
    const tryEach = async (): Promise<{ status: number }> => {
      for (const [index, url] of urls.entries()) {
        const context = { ...task, hasNext: index < urls.length - 1 };
        const latest = await this.client
          .request({ ...request, url, context, signal })
          .catch((error: RequestError<Task>) => ({ request: error.request, error, stats: error.stats }));
        tries.latest = latest;
        if (!goesOn(latest.error ?? latest)) break;
        // If the next is cancelled, this failure is not the outcome.
        tries.latest = undefined;
      }
      return { status: 204 };
    };
    return { url: request.url, context: { ...task, saving: undefined, tries }, interceptors: [tryEach] };
  }

  private async requestFor(listed: Entry): Promise<RequestObject<Task>> {
    const { command } = this;
    const { url, options: own } = listed;
    const hasJson = own?.json !== undefined;
    const method = (
      own?.method ??
      command.method ??
      (hasJson || command.body ? 'POST' : 'GET')
    ).toUpperCase();
    const losesBody = listed.hasBody && method !== 'GET' && method !== 'HEAD';
    const read = listed.checksum === undefined ? undefined : Checksum.read(listed.checksum);
    const [checksum, badChecksum] = typeof read === 'string' ? [undefined, read] : [read];
    const problem = losesBody ? '"body" is not sent; give "json" instead' : (listed.problem ?? badChecksum);
    const entry = problem ? { ...listed, problem } : listed;
    const saving = problem || method === 'HEAD' ? undefined : await this.saver?.plan(entry, method, checksum);
    const context = { entry, queuedAt: performance.now(), saving, checksum };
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
      ...this.bodyOptionsFor(context, method),
      // As in curl, asking for retries is asking for them with whatever method is in use.
      retry: command.retries === undefined ? undefined : { limit: command.retries, methods: [method] },
    };
  }

  /** Where a body goes, and how it is checked on its way. */
  private bodyOptionsFor({ entry, saving, checksum }: Task, method: string): RequestOptions<Task> {
    const { command } = this;
    if (saving)
      return checksum ? { ...saving.options, beforeSend: beforeSendFor(command, checksum) } : saving.options;
    if (command.skipsBody) return { responseBody: 'skip' };
    if (!checksum || method === 'HEAD') return { responseBody: 'drop' };
    const sink: RequestOptions['sink'] = (head) => checksum.sinkFor(head);
    const { extension } = entry.out ? nameOfOut(entry.out) : nameOfUrl(entry.url);
    // The checksum of a packed file is that of the bytes that `-o` would save.
    return codingOfFile(extension) ? { sink, decompress: false } : { sink };
  }
}

/** Whether the next mirror is to be tried. */
function goesOn(ending: Outcome<Task> | RequestError<Task>): boolean {
  if (!ending.request.context.hasNext) return false;
  return 'code' in ending
    ? ending.code !== 'CANCELLED' && !(ending.code === 'SINK_FAILED' && ending.request.context.saving)
    : ending.response!.status >= 400;
}

function beforeSendFor(
  { verbose, serverNames, client: { socketPath } }: Command,
  checksum?: Checksum,
): RequestOptions['beforeSend'] {
  if (!verbose && !socketPath && !serverNames && !checksum) return undefined;
  return (outgoing) => {
    if ((outgoing.request.context as Task).saving?.isNamedLater)
      controlsOf(outgoing).nameFileBy((head) => `file${nameOfResponse(head).extension}`);
    if (checksum) controlsOf(outgoing).checkFileBy(checksum.integrity);
    // As in curl, also after a redirect to another origin.
    if (socketPath) controlsOf(outgoing).useSocket(socketPath);
    if (verbose) traceHeads.sent(outgoing);
  };
}

function toReport({ request, response, error, stats }: Outcome<Task>): Report {
  const { entry, queuedAt, saving, checksum } = request.context;
  const { line, problem } = entry;
  const result = saving?.result;
  const url = entry.url.replace(/^((?:[a-z][\w+.-]*:\/\/)?)[^/?#]*@/i, '$1');
  const { method, headers: given, json } = entry.options ?? {};
  const shown = given && Object.fromEntries(Object.entries(given).filter(([name]) => !isSecret(name)));
  const asked = {
    url,
    line,
    method,
    headers: shown,
    json,
    out: entry.out,
    checksum: entry.checksum,
    queuedAt,
  };
  if (result?.skipped || result?.error) return { ...asked, ...result, stats };
  if (response) {
    const { status, url: finalUrl, headers, history } = response;
    const redirects = history.map((head) => ({ url: head.url, status: head.status }));
    return { ...asked, status, finalUrl, redirects, contentType: headers['content-type'], ...result, stats };
  }
  const mismatch = checksum?.explain(error);
  if (mismatch) return { ...asked, error: { code: 'INVALID_BODY', message: mismatch }, stats };
  const message = problem ? `${line ? `line ${line}: ` : ''}${problem}` : messageOf(error);
  return { ...asked, error: { code: error.code, message }, stats };
}
