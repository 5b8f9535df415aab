import { createHistogram } from 'node:perf_hooks';
import type { ThrottleEvent } from '../index.js';
import { type Report, succeeded } from './report.js';
import { formatCount, formatSize, formatTime, type Paint } from './text.js';

const NAMED_HOSTS = 20;
const MOST_HOSTS = 10_000;

/** The running totals of a run, in constant memory. */
export class Tally {
  done = 0;
  failed = 0;
  private bytes = 0;
  private skipped = 0;
  private readonly slowedHosts = new Set<string>();
  private readonly outcomes = new Map<string, number>();
  private readonly microseconds = createHistogram();

  add(report: Report): void {
    const outcome = String(report.status ?? report.error?.code);
    this.done++;
    if (report.skipped) {
      this.skipped++;
      return;
    }
    this.failed += Number(!succeeded(report));
    this.bytes += report.stats.bytesReceived;
    this.outcomes.set(outcome, (this.outcomes.get(outcome) ?? 0) + 1);
    if (!report.error) this.microseconds.record(Math.ceil(report.stats.totalTime * 1000) || 1);
  }

  slowed({ key }: ThrottleEvent): void {
    if (this.slowedHosts.size < MOST_HOSTS) this.slowedHosts.add(key);
  }

  /** The line of the summary about `--adaptive`, if it slowed any host. */
  get pacing(): string | undefined {
    const { size } = this.slowedHosts;
    const more =
      size > NAMED_HOSTS ? `, and ${size < MOST_HOSTS ? formatCount(size - NAMED_HOSTS) : 'many'} more` : '';
    return size > 0
      ? `Slowed down for ${[...this.slowedHosts].slice(0, NAMED_HOSTS).join(', ')}${more}`
      : undefined;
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
    if (this.skipped > 0)
      lines.push(`${formatCount(this.skipped).padStart(9)}  ${paint('green', 'already saved')}`);
    if (microseconds.count > 0) {
      const at = (percentile: number): string => formatTime(microseconds.percentile(percentile) / 1000);
      lines.push(`Latency of responses: p50 ${at(50)}, p90 ${at(90)}, p99 ${at(99)}, max ${at(100)}`);
    }
    return [...lines, this.pacing ?? []].flat().join('\n');
  }

  private rate(elapsed: number): string {
    const perSecond = (1000 * this.done) / Math.max(elapsed, 1);
    return `${perSecond < 10 ? perSecond.toFixed(1) : formatCount(Math.round(perSecond))}/s`;
  }
}
