import type { Status } from '../index.js';
import { Causes } from './causes.js';
import { drawLine, formatCount, formatSpan } from './line.js';

/** The options of `showProgress`. */
export interface ProgressOptions {
  /** How many requests the job has, for the bar and the time left. A function may give undefined until it knows. */
  total?: number | (() => number | undefined) | undefined;
  /** Default: standard error. */
  stream?:
    { write(text: string): unknown; isTTY?: boolean | undefined; columns?: number | undefined } | undefined;
}

const REDRAW_EVERY = 100;
/** Where there is no terminal, a line is written this often, and sooner when the cause of a wait changes. */
const LINE_EVERY = 10_000;
const SOONEST_LINE = 1000;
/** The time left goes by the pace over so long, so that it takes in the waits for a quota. */
const LONG_RUN = 300_000;

/**
 * Shows how a client's requests are getting on from now, and why they wait when they do: on a terminal as one line,
 * and elsewhere as a plain line now and then. Returns a function that stops it and writes the last line.
 */
export function showProgress(client: { status(): Status }, options: ProgressOptions = {}): () => void {
  const { total, stream = process.stderr } = checkArguments(client, options);
  const isTerminal = stream.isTTY === true && process.env.TERM !== 'dumb';
  const causes = new Causes();
  const before = client.status();
  const startedAt = performance.now();
  const samples = [{ at: startedAt, ended: 0 }];
  let written = { at: startedAt, reason: causes.reason };
  let isStopped = false;

  function draw(): string {
    const status = client.status();
    const now = performance.now();
    const [done, failed, cancelled] = (['done', 'failed', 'cancelled'] as const).map(
      (name) => status[name] - before[name],
    ) as [number, number, number];
    const ended = done + failed;
    if (now - samples.at(-1)!.at >= 1000) samples.push({ at: now, ended });
    if (now - samples[0]!.at > LONG_RUN && samples.length > 1) samples.shift();
    const all = typeof total === 'function' ? total() : total;
    const why = isStopped ? [] : causes.of(status);
    const wait = status.keys.reduce(
      (least, { waiting, running }) => Math.min(least, running > 0 ? 0 : (waiting?.wait ?? 0)),
      Infinity,
    );
    const byPace =
      (((all ?? NaN) - ended - cancelled) * (now - samples[0]!.at)) / (ended - samples[0]!.ended);
    const left = Math.max(byPace, wait < Infinity ? wait : 0);
    const rate = isStopped ? (1000 * ended) / Math.max(now - startedAt, 1) : status.perSecond;
    const parts = [
      `${formatCount(done)}${all === undefined ? '' : ` of ${formatCount(all)}`} done`,
      failed > 0 && `${formatCount(failed)} failed`,
      cancelled > 0 && `${formatCount(cancelled)} cancelled`,
      `${rate < 10 ? rate.toFixed(1) : formatCount(Math.round(rate))}/s`,
      isStopped
        ? `in ${formatSpan(now - startedAt)}`
        : byPace > 0 && left < Infinity && `${formatSpan(left)} left`,
    ];
    const share = all === undefined ? (isStopped ? 1 : undefined) : (ended + cancelled) / (all || 1);
    // A line that wrapped could not be cleared.
    return drawLine(isTerminal ? (stream.columns || 80) - 1 : Infinity, { share, parts, causes: why });
  }

  function tick(): void {
    const line = draw();
    const now = performance.now();
    const isNews = causes.reason !== undefined && causes.reason !== written.reason;
    if (isTerminal) stream.write(`\r${line}\x1b[K`);
    else if (now - written.at >= (isNews ? SOONEST_LINE : LINE_EVERY)) {
      written = { at: now, reason: causes.reason };
      stream.write(`${line}\n`);
    }
  }

  const timer = setInterval(tick, REDRAW_EVERY).unref();
  return () => {
    if (isStopped) return;
    isStopped = true;
    clearInterval(timer);
    stream.write(isTerminal ? `\r${draw()}\x1b[K\n` : `${draw()}\n`);
  };
}

function checkArguments(client: { status(): Status }, options: ProgressOptions): ProgressOptions {
  if (typeof client?.status !== 'function')
    throw new TypeError('client must be a MultiClient, or a light client with the feature status');
  const { total, stream, ...rest } = { ...options };
  const [unknown] = Object.keys(rest);
  if (unknown) throw new TypeError(`unknown option "${unknown}"; the options are total and stream`);
  if (total !== undefined && typeof total !== 'function' && !(Number.isSafeInteger(total) && total >= 0))
    throw new TypeError('total must be a whole number, 0 or more, or a function');
  if (stream !== undefined && typeof stream?.write !== 'function')
    throw new TypeError('stream must be a writable stream');
  return { total, stream };
}
