import { once } from 'node:events';
import type { Command } from './arguments.js';
import { jsonLine, type Report, textLine } from './report.js';
import { painterFor } from './text.js';
import { drawWaterfall, PAGE_ROWS } from './waterfall.js';

const REDRAW_EVERY = 100;
const CLEAR_LINE = '\r\x1b[K';
const { stdout, stderr } = process;

/** Standard output and error. It keeps the progress bar below the lines when both go to one terminal. */
export class Display {
  private readonly format: Command['format'];
  private readonly progress: () => string;
  private readonly paint = painterFor(stdout);
  private readonly timer: NodeJS.Timeout | undefined;
  private page: Report[] = [];
  private barShown = false;

  constructor(format: Command['format'], progress: () => string) {
    this.format = format;
    this.progress = progress;
    if (stderr.isTTY && process.env.TERM !== 'dumb')
      this.timer = setInterval(() => this.drawBar(), REDRAW_EVERY).unref();
  }

  /** Resolves when there is room for more, so that a slow reader slows the run. */
  async show(report: Report): Promise<void> {
    if (this.format !== 'waterfall')
      this.print(this.format === 'json' ? jsonLine(report) : textLine(report, this.paint));
    else if (this.page.push(report) === PAGE_ROWS) this.drawPage();
    // A failure of standard output is handled by its own listener.
    if (stdout.writableNeedDrain && stdout.writable) await once(stdout, 'drain').catch(() => {});
  }

  /** Prints what is left, and takes the bar away. */
  finish(): void {
    clearInterval(this.timer);
    this.clearBar();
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
    const covered = this.barShown && stdout.isTTY;
    if (covered) this.clearBar();
    if (stdout.writable) stdout.write(`${text}\n`);
    if (covered) this.drawBar();
  }

  private drawBar(): void {
    this.barShown = true;
    // A line that wrapped could not be cleared.
    stderr.write(CLEAR_LINE + this.progress().slice(0, (stderr.columns || 80) - 1));
  }

  private clearBar(): void {
    if (this.barShown) stderr.write(CLEAR_LINE);
    this.barShown = false;
  }
}
