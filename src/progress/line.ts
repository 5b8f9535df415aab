const WIDEST_BAR = 24;
const NARROWEST_BAR = 8;

/** What a line of progress says. */
export interface Figures {
  /** How far the job is, from 0 to 1, if that is known. */
  readonly share: number | undefined;
  /** In the order in which they are shown. The first matters most, then the last, then the others from the start. */
  readonly parts: readonly (string | false)[];
  /** Left out before any other. */
  readonly least?: string;
  /** Why the job waits, in ever shorter words. It matters more than all but the first part. */
  readonly causes: readonly string[];
}

/** At most `columns` wide. Words matter more than the bar. With `Infinity`, it has every part and no bar. */
export function drawLine(columns: number, { share, parts: given, least, causes }: Figures): string {
  const parts = given.filter((part) => part !== false);
  const cause = causes.find((each) => parts[0]!.length + each.length + 3 <= columns) ?? causes.at(-1);
  const join = (): string => parts.join(', ') + (cause ? ` - ${cause}` : '');
  if (join().length > columns && least) parts.splice(parts.indexOf(least), 1);
  while (parts.length > 1 && join().length > columns) parts.splice(Math.max(parts.length - 2, 1), 1);
  const text = cause && join().length > columns ? cause : join();

  // The width follows the terminal and not the figures, or the bar would jump about.
  const width = Math.min(WIDEST_BAR, columns - 56, columns - text.length - 1);
  return width < NARROWEST_BAR || columns === Infinity
    ? text.slice(0, columns)
    : `${barOf(width, share)} ${text}`;
}

/** Without a share, a mark moves to and fro. */
function barOf(width: number, share: number | undefined): string {
  const position = Math.abs((Math.floor(performance.now() / 100) % (2 * (width - 3))) - (width - 3));
  const bar =
    share === undefined ? `${'░'.repeat(position)}███` : '█'.repeat(Math.round(width * Math.min(share, 1)));
  return bar.padEnd(width, '░');
}

export function formatCount(count: number): string {
  return String(count).replaceAll(/\B(?=(\d{3})+$)/g, ',');
}

/** A rough time, as for an estimate. */
export function formatSpan(milliseconds: number): string {
  const seconds = Math.ceil(milliseconds / 1000);
  if (seconds < 100) return `${seconds} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 100 ? `${minutes} min` : `${(minutes / 60).toFixed(1)} h`;
}
