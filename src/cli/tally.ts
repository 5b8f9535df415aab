import { createHistogram } from 'node:perf_hooks';
import { type Report, succeeded } from './report.js';
import { formatCount, formatSize, formatTime, type Paint } from './text.js';

const BAR_WIDTH = 24;

/** The running totals of a run, in constant memory. */
export class Tally {
  done = 0;
  failed = 0;
  private bytes = 0;
  private readonly outcomes = new Map<string, number>();
  private readonly microseconds = createHistogram();

  add(report: Report): void {
    const outcome = String(report.status ?? report.error?.code);
    this.done++;
    this.failed += Number(!succeeded(report));
    this.bytes += report.stats.bytesReceived;
    this.outcomes.set(outcome, (this.outcomes.get(outcome) ?? 0) + 1);
    if (!report.error) this.microseconds.record(Math.ceil(report.stats.totalTime * 1000) || 1);
  }

  /** Without a total, a mark moves to and fro. */
  progress(elapsed: number, total: { count: number; exact: boolean } | undefined): string {
    const filled = total && Math.round(BAR_WIDTH * Math.min(this.done / (total.count || 1), 1));
    const position = Math.abs((Math.floor(elapsed / 100) % (2 * (BAR_WIDTH - 3))) - (BAR_WIDTH - 3));
    const bar = filled === undefined ? `${'░'.repeat(position)}███` : '█'.repeat(filled);
    const of = total ? ` of ${total.exact ? '' : 'about '}${formatCount(total.count)}` : '';
    const failed = this.failed > 0 ? `, ${formatCount(this.failed)} failed` : '';
    return `${bar.padEnd(BAR_WIDTH, '░')} ${formatCount(this.done)}${of}${failed}, ${this.rate(elapsed)}`;
  }

  summary(elapsed: number, paint: Paint): string {
    const { microseconds } = this;
    const urls = `${formatCount(this.done)} ${this.done === 1 ? 'URL' : 'URLs'}`;
    const lines = [
      `${urls} in ${formatTime(elapsed)}, ${this.rate(elapsed)}, ${formatSize(this.bytes)} received`,
    ];
    for (const [outcome, count] of [...this.outcomes].toSorted(([a], [b]) => (a < b ? -1 : 1))) {
      lines.push(
        `${formatCount(count).padStart(9)}  ${paint(Number(outcome) < 400 ? 'green' : 'red', outcome)}`,
      );
    }
    if (microseconds.count > 0) {
      const at = (percentile: number): string => formatTime(microseconds.percentile(percentile) / 1000);
      lines.push(`Latency of responses: p50 ${at(50)}, p90 ${at(90)}, p99 ${at(99)}, max ${at(100)}`);
    }
    return lines.join('\n');
  }

  private rate(elapsed: number): string {
    const perSecond = (1000 * this.done) / Math.max(elapsed, 1);
    return `${perSecond < 10 ? perSecond.toFixed(1) : formatCount(Math.round(perSecond))}/s`;
  }
}
