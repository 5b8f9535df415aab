import { once } from 'node:events';
import { fstatSync } from 'node:fs';
import type { Command } from './arguments.js';
import { jsonLine, type Report, textLine } from './report.js';
import { harmless, painterFor } from './text.js';
import { drawWaterfall, PAGE_ROWS } from './waterfall.js';

const REDRAW_EVERY = 100;
/** The time that a program behind a pipe is given to print our lines, before the bar comes back. */
const PIPE_DELAY = 30;
const CLEAR_LINE = '\r\x1b[K';
const { stdout, stderr } = process;

/** Standard output and error. It keeps the progress bar below the lines when both go to one terminal. */
export class Display {
  readonly hasBar: boolean;
  private readonly command: Command;
  private readonly progress: (columns: number) => string;
  private readonly paint = painterFor(stdout);
  private readonly timer: NodeJS.Timeout | undefined;
  private redraw: NodeJS.Timeout | undefined;
  private page: Report[] = [];
  private bar = '';
  private barShown = false;
  /** Lines for a pipe, which may lead to the bar's terminal. They are written together, while the bar is away. */
  private held: string[] | undefined;

  constructor(command: Command, progress: (columns: number) => string) {
    this.command = command;
    this.progress = progress;
    this.hasBar = stderr.isTTY && process.env.TERM !== 'dumb' && command.showsProgress && !command.verbose;
    if (!this.hasBar) return;
    this.timer = setInterval(() => this.tick(), REDRAW_EVERY).unref();
    if (!stdout.isTTY && !fstatSync(1).isFile()) this.held = [];
  }

  warn(message: string): void {
    this.clearBar();
    if (this.command.showsWarnings) stderr.write(`multiclient: ${harmless(message)}\n`);
  }

  /** Resolves when there is room for more, so that a slow reader slows the run. */
  async show(report: Report): Promise<void> {
    const { format } = this.command;
    if (format !== 'waterfall')
      this.print(format === 'json' ? jsonLine(report) : textLine(report, this.paint));
    else if (this.page.push(report) === PAGE_ROWS) this.drawPage();
    // A failure of standard output is handled by its own listener.
    if (stdout.writableNeedDrain && stdout.writable) await once(stdout, 'drain').catch(() => {});
  }

  /** Prints what is left, and takes the bar away. */
  finish(): void {
    clearInterval(this.timer);
    clearTimeout(this.redraw);
    this.clearBar();
    this.release();
    this.held = undefined;
    if (this.page.length > 0) this.drawPage();
  }

  private drawPage(): void {
    const { caption, rows } = drawWaterfall(this.page, stdout.columns || 100, this.paint, painterFor(stderr));
    this.page = [];
    this.clearBar();
    stderr.write(`${caption}\n`);
    this.print(rows.join('\n'));
  }

  private print(text: string): void {
    if (this.held) return void this.held.push(text);
    const covered = this.barShown && stdout.isTTY;
    if (covered) this.clearBar();
    if (stdout.writable) stdout.write(`${text}\n`);
    if (covered) this.drawBar();
  }

  private tick(): void {
    // A line that wrapped could not be cleared.
    this.bar = this.progress((stderr.columns || 80) - 1);
    if (!this.held?.length) return this.drawBar();
    this.clearBar();
    this.release();
    this.redraw = setTimeout(() => this.drawBar(), PIPE_DELAY).unref();
  }

  private release(): void {
    if (this.held?.length && stdout.writable) stdout.write(`${this.held.splice(0).join('\n')}\n`);
  }

  private drawBar(): void {
    this.barShown = true;
    stderr.write(CLEAR_LINE + this.bar);
  }

  private clearBar(): void {
    if (this.barShown) stderr.write(CLEAR_LINE);
    this.barShown = false;
  }
}
