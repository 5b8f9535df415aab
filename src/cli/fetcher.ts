import { Writable } from 'node:stream';
import { MultiClient, type Outcome, type RequestObject } from '../index.js';
import { asUsage, type Command } from './arguments.js';
import type { Entry } from './entries.js';
import { OutputFolder } from './output-folder.js';
import type { Report } from './report.js';

interface Task {
  readonly entry: Entry;
  readonly queuedAt: number;
  readonly temporary: string | undefined;
  saved?: Pick<Report, 'file' | 'error'>;
}

/** Lists are often sorted by host. With a limit per host, others are found only by reading this far ahead. */
const PER_HOST_WINDOW = 10_000;

/** Turns entries into requests, and their outcomes into reports. */
export class Fetcher {
  private readonly command: Command;
  private readonly client: MultiClient<Task>;
  private readonly folder: OutputFolder | undefined;

  constructor(command: Command) {
    this.command = command;
    if (command.proxy) useProxy(command.proxy);
    this.client = asUsage(
      () => new MultiClient<Task>({ ...command.client, proxyFromEnv: command.proxy !== '' }),
    );
    this.folder = command.output === undefined ? undefined : new OutputFolder(command.output);
    // In the event, not the loop below: a file must get its name even if the run stops before it is reported.
    this.client.on('response', ({ request, response }) => response.ok && this.keep(request.context));
  }

  /** Ends once `signal` aborts and the cancelled requests have been reported. */
  async *reports(entries: AsyncIterable<Entry>, signal: AbortSignal): AsyncGenerator<Report> {
    const { method, body, client } = this.command;
    const window = client.maxConcurrencyPerHost
      ? Math.max(PER_HOST_WINDOW, 2 * this.client.maxConcurrency)
      : undefined;
    try {
      for await (const outcome of this.client.each(this.requests(entries), {
        method,
        body,
        signal,
        window,
      })) {
        yield toReport(outcome);
      }
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      await this.client.destroy();
    }
  }

  private async *requests(entries: AsyncIterable<Entry>): AsyncGenerator<RequestObject<Task>> {
    for await (const entry of entries) {
      const saveTo = entry.problem ? undefined : this.folder?.newTemporaryPath(entry.url);
      const context = { entry, queuedAt: performance.now(), temporary: saveTo };
      // A bad line goes through the client too, where it fails at once, so that it has its outcome like any other.
      if (entry.problem) yield { url: '', context };
      else if (saveTo) yield { url: entry.url, context, saveTo };
      else
        yield { url: entry.url, context, sink: new Writable({ write: (_chunk, _encoding, done) => done() }) };
    }
  }

  private keep(task: Task): void {
    try {
      task.saved = { file: task.temporary && this.folder?.keep(task.temporary, task.entry.url) };
    } catch (error) {
      task.saved = { error: { code: 'SINK_FAILED', message: (error as Error).message } };
    }
  }
}

/** As in curl, `-x` takes the place of the proxy variables, and no_proxy still applies. */
function useProxy(proxy: string): void {
  asUsage(() => new MultiClient({ proxy }), '-x: ');
  process.env.http_proxy = process.env.https_proxy = proxy;
}

function toReport({ request, response, error, stats }: Outcome<Task>): Report {
  const { entry, queuedAt, saved } = request.context;
  const { line, problem } = entry;
  const url = entry.url.replace(/^((?:[a-z][\w+.-]*:\/\/)?)[^/?#]*@/i, '$1');
  if (saved?.error) return { url, line, error: saved.error, stats, queuedAt };
  if (!error) return { url, line, status: response.status, file: saved?.file, stats, queuedAt };
  // The client's message starts with the method and URL, which the line shows already.
  const message = problem
    ? `${line ? `line ${line}: ` : ''}${problem}`
    : error.message.replace(/^\S+ \S+: /, '');
  return { url, line, error: { code: error.code, message }, stats, queuedAt };
}
