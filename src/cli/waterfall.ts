import { type Report, statusCell, subjectCell } from './report.js';
import { type Colour, formatTime, type Paint } from './text.js';

/** Each has its own character, so that the bars can be read without colour. */
const PHASES = [
  { name: 'queue', field: 'queueTime', mark: '·', colour: 'dim' },
  { name: 'DNS', field: 'dnsTime', mark: '░', colour: 'cyan' },
  { name: 'connect', field: 'connectTime', mark: '▒', colour: 'yellow' },
  { name: 'TLS', field: 'tlsTime', mark: '▓', colour: 'magenta' },
  { name: 'wait', field: 'waitTime', mark: '━', colour: 'green' },
  { name: 'download', field: 'downloadTime', mark: '█', colour: 'blue' },
] as const satisfies { name: string; field: string; mark: string; colour: Colour }[];

/** Bars need a common time axis, and a long run cannot be held in memory, so it is drawn in pages. */
export const PAGE_ROWS = 500;

const endOf = ({ queuedAt, stats }: Report): number => queuedAt + stats.queueTime + stats.totalTime;

/** A page of rows in the order they were queued, and a caption with the axis and the legend. */
export function drawWaterfall(
  reports: Report[],
  columns: number,
  paint: Paint,
  paintCaption: Paint,
): { caption: string; rows: string[] } {
  const width = Math.min(Math.max(Math.floor(columns * 0.4), 20), 80);
  const from = Math.min(...reports.map((report) => report.queuedAt));
  const span = Math.max(Math.max(...reports.map(endOf)) - from, 0.1);
  // Every phase that happened gets a cell, so some are kept spare for the shortest.
  const cellAt = (time: number): number => Math.round(((time - from) / span) * (width - PHASES.length));

  const rows = reports
    .toSorted((a, b) => a.queuedAt - b.queuedAt)
    .map((report) => {
      let time = report.queuedAt;
      let used = cellAt(time);
      let bar = ' '.repeat(used);
      for (const { field, mark, colour } of PHASES) {
        const duration = report.stats[field];
        const least = duration > 0 && field !== 'queueTime' ? 1 : 0;
        const cells = Math.max(cellAt((time += duration)) - used, least);
        bar += paint(colour, mark.repeat(cells));
        used += cells;
      }
      const total = formatTime(report.stats.totalTime).padStart(7);
      return `${statusCell(report, paint)} ${total} ${bar}${' '.repeat(Math.max(width - used, 0))} ${subjectCell(report, paint)}`;
    });

  const legend = PHASES.map(({ name, mark, colour }) => `${paintCaption(colour, mark)} ${name}`).join('  ');
  const axis = `├${` ${formatTime(span)} `.padStart(width / 2, '─').padEnd(width - PHASES.length - 2, '─')}┤`;
  return { caption: `${' '.repeat(12)}${legend}\n${' '.repeat(12)}${axis}`, rows };
}
