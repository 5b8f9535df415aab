#!/usr/bin/env node
import { createRequire } from 'node:module';
import { type Command, parseCommand, UsageError } from './arguments.js';
import { Display } from './display.js';
import { Entries } from './entries.js';
import { Fetcher } from './fetcher.js';
import { HELP } from './help.js';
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
  const entries = new Entries(command.urls, command.lists);
  const fetcher = new Fetcher(command);
  const tally = new Tally();
  const startedAt = performance.now();
  const display = new Display(command.format, () =>
    tally.progress(performance.now() - startedAt, entries.total),
  );
  for (const [signal, status] of Object.entries(SIGNAL_STATUSES)) {
    // The first has removed all partial files, so a second may end a run whose output nobody is reading.
    process.on(signal, () => (stopped ? process.exit(status) : stopRun(status, false)));
  }

  for await (const report of fetcher.reports(entries, stop.signal)) {
    if (stopped?.quietly) break;
    // After Ctrl-C, what had only been read ahead is treated like the rest of the list.
    if (report.error?.code === 'CANCELLED' && report.stats.attempts === 0) continue;
    tally.add(report);
    await display.show(report);
  }
  display.finish();
  if (tally.done === 0 && !stopped) stderr.write('multiclient: the input holds no URLs\n');
  if (stopped ? !stopped.quietly : stderr.isTTY) {
    stderr.write(`\n${tally.summary(performance.now() - startedAt, painterFor(stderr))}\n`);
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
