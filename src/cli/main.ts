#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Causes } from '../progress/causes.js';
import { type Command, parseCommand } from './arguments.js';
import { Display } from './display.js';
import { listFetcher } from './client.js';
import { Fetcher } from './fetcher.js';
import { HELP } from './help.js';
import { Entries } from './lists/entries.js';
import { ProgressBar } from './progress.js';
import { UsageError } from './usage.js';
import { Tally } from './tally.js';
import { harmless, painterFor } from './text.js';

const { stdout, stderr } = process;
const SIGNAL_STATUSES = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143 };

const stop = new AbortController();
/** Set by whatever stops the run early. */
let stopped: { status: number | undefined; quietly: boolean } | undefined;

function stopRun(status: number | undefined, quietly: boolean): void {
  stopped ??= { status, quietly };
  stop.abort();
}

async function run(command: Command): Promise<number> {
  const tally = new Tally();
  const bar = new ProgressBar();
  const causes = new Causes();
  let fetcher: Fetcher | undefined = undefined;
  const display = new Display(command, (columns) =>
    bar.draw(columns, entries.total, tally.failed, fetcher && causes.of(fetcher.status(), bar.hasMoved())),
  );
  const entries = new Entries(command, listFetcher(command, stop.signal), (message) => display.warn(message));
  await entries.check();
  fetcher = new Fetcher(command, {
    onProgress: display.hasBar ? (progress) => bar.move(progress) : undefined,
    onEnd: (outcome, isLast) => bar.end(outcome, isLast),
    onThrottle: (event) => tally.slowed(event),
    onFullDisk(message) {
      if (!stopped) display.warn(`stopped, because ${message}`);
      stopRun(1, false);
    },
  });
  const startedAt = performance.now();
  for (const [signal, status] of Object.entries(SIGNAL_STATUSES)) {
    // The first has dealt with all partial files, so a second may end a run whose output nobody is reading.
    process.on(signal, () => (stopped ? process.exit(status) : stopRun(status, false)));
  }

  try {
    for await (const report of fetcher.reports(entries, stop.signal)) {
      // After Ctrl-C, what had only been read ahead is treated like the rest of the list.
      if (stopped?.quietly || (report.error?.code === 'CANCELLED' && report.stats.attempts === 0)) continue;
      tally.add(report);
      await display.show(report);
    }
  } finally {
    display.finish();
  }
  if (tally.done === 0 && !stopped) display.warn('the input holds no URLs');
  if (command.showsProgress && !stopped?.quietly) {
    if (stopped || stderr.isTTY)
      stderr.write(`\n${tally.summary(performance.now() - startedAt, painterFor(stderr))}\n`);
    else if (tally.pacing) stderr.write(`${tally.pacing}\n`);
  }
  return Number(tally.failed > 0);
}

async function main(): Promise<number> {
  try {
    const command = parseCommand(process.argv.slice(2));
    if (typeof command !== 'string') return await run(command);
    const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };
    stdout.write(command === 'help' ? HELP : `multiclient ${version}\n`);
    return 0;
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    stderr.write(`multiclient: ${harmless(error.message)}\nSee multiclient --help.\n`);
    return 2;
  }
}

stderr.on('error', () => {});
stdout.on('error', (error: NodeJS.ErrnoException) => {
  const readerLeft = error.code === 'EPIPE' || error.code === 'ECONNRESET';
  if (!readerLeft && !stopped) stderr.write(`multiclient: cannot write the results: ${error.message}\n`);
  stopRun(readerLeft ? undefined : 1, true);
});

const status = await main();
await Promise.all([stdout, stderr].map((stream) => new Promise((resolve) => stream.write('', resolve))));
// An open standard input, or a name lookup that cannot be cancelled, would otherwise hold the process.
process.exit(stopped?.status ?? status);
