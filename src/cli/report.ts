import type { ErrorCode, Stats } from '../index.js';
import { formatSize, formatTime, harmless, type Paint } from './text.js';

/** What became of one URL. Its fields, less `queuedAt`, are the JSON format. */
export interface Report {
  readonly url: string;
  readonly line: number | undefined;
  /** Only as a list gave them, but without credentials, so that the output can be fed back. */
  readonly method?: string | undefined;
  readonly headers?: object | undefined;
  readonly json?: unknown;
  readonly out?: string | undefined;
  readonly checksum?: string | undefined;
  readonly status?: number | undefined;
  readonly finalUrl?: string;
  readonly redirects?: { url: string; status: number }[];
  readonly contentType?: string | undefined;
  readonly error?: { code: ErrorCode; message: string };
  readonly file?: string | undefined;
  /** Whether `--continue` found it finished. */
  readonly skipped?: true;
  readonly stats: Stats;
  /** Milliseconds from the start of the run. */
  readonly queuedAt: number;
}

export function succeeded({ status }: Report): boolean {
  return status !== undefined && status < 400;
}

export function jsonLine(report: Report): string {
  return harmless(JSON.stringify({ ...report, queuedAt: undefined }));
}

export function textLine(report: Report, paint: Paint): string {
  const { totalTime, bytesReceived } = report.stats;
  const figures = `${formatTime(totalTime).padStart(7)} ${formatSize(bytesReceived).padStart(9)}`;
  return `${statusCell(report, paint)} ${paint('dim', figures)}  ${subjectCell(report, paint)}`;
}

export function statusCell(report: Report, paint: Paint): string {
  const { status } = report;
  return paint(!succeeded(report) ? 'red' : status! >= 300 ? 'yellow' : 'green', String(status ?? 'ERR'));
}

export function subjectCell({ url, error, file, skipped }: Report, paint: Paint): string {
  if (error) return `${harmless(url)}  ${paint('red', error.code)} ${harmless(error.message)}`;
  return harmless(file ? `${url} -> ${file}` : url) + (skipped ? paint('dim', ' (already saved)') : '');
}
