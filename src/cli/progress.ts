import type { Outcome, Progress } from '../index.js';
import { drawLine, formatCount, formatSpan } from '../progress/line.js';
import { formatSize } from './text.js';

type Total = { count: number; exact: boolean } | undefined;

/** Speeds are taken over this many milliseconds. */
const RECENT = 5000;

/** The line that says how far a run is: URLs, bytes, speed and time left. */
export class ProgressBar {
  private done = 0;
  private bytes = 0;
  private bytesSeen = 0;
  /** `counted` leaves out what a resumed download had before. */
  private readonly moving = new Map<
    object,
    { transferred: number; total: number | undefined; counted: number }
  >();
  private readonly samples = [{ time: performance.now(), bytes: 0, urls: 0 }];
  /** URLs that ended without being sent. They say nothing of the pace. */
  private unsent = 0;

  /** Whether bytes have come since this was last asked. */
  hasMoved(): boolean {
    const { bytes, bytesSeen } = this;
    this.bytesSeen = bytes;
    return bytes !== bytesSeen;
  }

  move({ request, direction, transferred, total }: Progress): void {
    if (direction === 'upload') return;
    const last = this.moving.get(request);
    const gained = Math.max(transferred - (last?.transferred ?? transferred), 0);
    this.bytes += gained;
    this.moving.set(request, { transferred, total, counted: (last?.counted ?? 0) + gained });
  }

  /** `isLast` is false if a mirror follows. */
  end({ request, stats }: Pick<Outcome, 'request' | 'stats'>, isLast = true): void {
    if (isLast) this.done++;
    if (isLast && stats.attempts === 0) this.unsent++;
    this.bytes += stats.bytesReceived - (this.moving.get(request)?.counted ?? 0);
    this.moving.delete(request);
  }

  /** At most `columns` wide. */
  draw(columns: number, total: Total, failed: number, causes: readonly string[] = []): string {
    const sized = [...this.moving.values()].filter((each) => each.total);
    const urls = sized.reduce((sum, each) => sum + each.transferred / each.total!, this.done);
    const pace = this.sample(urls - this.unsent);
    const bytesLeft = sized.reduce((sum, each) => sum + each.total! - each.transferred, 0);
    const allSized = total?.count === this.done + sized.length;
    const left = allSized ? bytesLeft / pace.bytes : ((total?.count ?? NaN) - urls) / pace.urls;

    const of = total ? ` of ${total.exact ? '' : 'about '}${formatCount(total.count)}` : '';
    const least = formatSize(this.bytes);
    const parts = [
      formatCount(this.done) + of,
      failed > 0 && `${formatCount(failed)} failed`,
      least,
      `${formatSize(Math.round(pace.bytes * 1000))}/s`,
      left > 0 && left < Infinity && `${formatSpan(left)} left`,
    ];
    return drawLine(columns, { share: total && urls / (total.count || 1), parts, least, causes });
  }

  /** Bytes and URLs per millisecond, of late. */
  private sample(urls: number): { bytes: number; urls: number } {
    const { samples, bytes } = this;
    const time = performance.now();
    samples.push({ time, bytes, urls });
    while (samples[1]!.time < time - RECENT) samples.shift();
    const first = samples[0]!;
    const span = Math.max(time - first.time, 1);
    return { bytes: Math.max(bytes - first.bytes, 0) / span, urls: (urls - first.urls) / span };
  }
}
