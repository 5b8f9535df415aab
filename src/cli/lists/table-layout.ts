import type Papa from 'papaparse';
import { UsageError } from '../usage.js';
import {
  entryOfLine,
  entryOfListed,
  isHeading,
  isPlainHeading,
  startsAsComment,
  startsWithAddress,
  trim,
} from './entry.js';
import type { Line } from './lines.js';
import { type Row, RowSplitter } from './rows.js';

/** Where a table keeps its URLs. */
export interface Layout {
  readonly delimiter: string;
  readonly column: number;
  /** The most cells that a row may have. */
  readonly width: number;
  /** The line of the header, or of what else stands above the first row. */
  readonly bodyAfter: number;
  /** The column's name, if there is a header. */
  readonly heading: string | undefined;
}

/** The first lines of a list, as one delimiter cuts them. */
interface Cut {
  readonly delimiter: string;
  readonly header: Cells | undefined;
  /** The rows that have a URL in some cell. */
  readonly rows: Cells[];
}

type Cells = Row & { readonly cells: string[] };

const DELIMITERS = ['\t', ';', ',', '|'];
/** A folder's, a file's or a host's. */
const WHOLE_ENDING = /(\/|\.[a-z]\w{1,4}|\/\/[^/]+)$/i;
const DELIMITER_LINE = /^"?sep=([\t;,|])"?$/i;

const hasScheme = (cell: string): boolean => /^["'<]?https?:\/\/\S/i.test(cell);
const isUrl = (cell: string): boolean => hasScheme(cell) || !entryOfListed(cell).problem;
const normal = (name: string): string => name.normalize().toLowerCase();

/** Whether a list with these first lines needs a closer look, and so the parser. */
export function mayBeTable(sample: Line[]): boolean {
  return sample.some(({ text }) => /[\t;,|]/.test(text));
}

/** Undefined for a plain list. Throws a `UsageError` if the user must choose a column, or chose none that exists. */
export function findLayout(
  parser: typeof Papa,
  sample: Line[],
  chosen: string | undefined,
  warn: (message: string) => void,
): Layout | undefined {
  const declared = sample.map(({ text }) => DELIMITER_LINE.exec(text)?.[1]).find(Boolean);
  const cut = (declared ? [declared] : DELIMITERS)
    .map((delimiter) => cutBy(parser, delimiter, sample))
    .reduce((best, each) => (scoreOf(each) > scoreOf(best) ? each : best));
  if (chosen === undefined && !declared && !isTable(cut, warn)) return undefined;

  const { delimiter, header, rows } = cut;
  const width = header?.cells.length ?? Math.max(...rows.map(({ cells }) => cells.length), 1);
  const column = chosen === undefined ? findColumn(cut, width) : chooseColumn(cut, width, chosen);
  const declaredAt = sample.find(({ text }) => DELIMITER_LINE.test(text))?.number;
  return {
    delimiter,
    column,
    width,
    bodyAfter: header?.number ?? declaredAt ?? 0,
    heading: header?.cells[column],
  };
}

function cutBy(parser: typeof Papa, delimiter: string, sample: Line[]): Cut {
  const splitter = new RowSplitter(parser, delimiter);
  const all = [...sample.flatMap((line) => splitter.push(line)), ...splitter.end()].filter(
    (row): row is Cells => row.cells?.some(Boolean) === true && !DELIMITER_LINE.test(row.text),
  );
  const count = (test: (cell: string) => boolean): number =>
    all.filter(({ cells }) => cells.some(test)).length;
  const holdsUrl = count(hasScheme) * 2 >= count(isUrl) ? hasScheme : isUrl;
  // A header may start with # too, as the name of a column or to hide from other programs.
  const isComment = (row: Cells): boolean => startsAsComment(row) && !row.cells.some(isPlainHeading);
  const rows = all.filter((row) => row.cells.some(holdsUrl) && !isComment(row));
  const [first] = rows;
  const width = first?.cells.findLastIndex(Boolean) ?? 0;
  const column = first?.cells.findIndex(holdsUrl) ?? 0;
  const above = all.filter(
    (row) =>
      row.number < (first?.number ?? Infinity) &&
      !isComment(row) &&
      !/^#\d/.test(row.text) &&
      !row.cells.some(isUrl) &&
      !startsWithAddress(row.cells[column] ?? ''),
  );
  // A title is padded to the table's width, or else is narrower than it. A row that lacks its URL may come first.
  const filled = ({ cells }: Cells): number => cells.filter(Boolean).length;
  const mostFilled = Math.max(...above.map(filled));
  const header =
    above.findLast((row) => isHeading(row.cells[column] ?? '') && filled(row) === mostFilled) ??
    above
      .filter(({ cells }) => cells.length > width && cells[column])
      .reduce<Cells | undefined>((best, row) => (best && filled(best) > filled(row) ? best : row), undefined);
  // Without a header, `#1,` may start a plain list's comment.
  return { delimiter, header, rows: header ? rows : rows.filter(entryOfLine) };
}

/** The right delimiter gives rows that have several cells, and as many as the header. */
function scoreOf({ header, rows }: Cut): number {
  const width = (header ?? rows[0])?.cells.length ?? 0;
  if (width < 2) return Number(header !== undefined) / 4;
  const fitting = rows.filter(({ cells }) => cells.length === width).length;
  const clean = rows.filter(({ cells }) => cells.some((cell) => isUrl(cell) && !/[\s;,|]/.test(cell))).length;
  return (header ? rows.length + 1 : 0) + fitting + clean / 2;
}

function isTable({ delimiter, header, rows }: Cut, warn: (message: string) => void): boolean {
  const split = rows.filter(({ cells }) => cells.length > 1);
  /** Those that are also valid URLs as they stand. */
  const whole = split.filter((row) => entryOfLine(row) && !entryOfLine(row)!.problem);
  const isMostlySplit = split.length * 2 > rows.length;
  // A title has a space after its comma. A header has one only if its rows do.
  const isTitle =
    header?.text.replaceAll(/"[^"]*"/g, '').includes(`${delimiter} `) &&
    !header.cells.some(isPlainHeading) &&
    whole.length === split.length;
  if (header && header.cells.length > 1 && !isTitle && (isMostlySplit || header.cells.some(isHeading)))
    return true;
  if (!isMostlySplit) return false;
  if (whole.length * 2 < split.length) return true;
  // Stray tabs and comments can be cut too.
  if (!whole.some((row) => entryOfLine(row)!.url.includes(delimiter)))
    return whole.length * 2 === split.length;
  if (whole.every((row) => continuesPastDelimiter(row) && !mayHavePathBeside(row))) return false;

  const ending = whole.filter(endsAtDelimiter).length;
  const likeRows = split.length - whole.length + ending;
  const table =
    // A query often holds commas, and sometimes a stray space.
    (ending > 0 || split.some((row) => !whole.includes(row) && !row.cells[0]!.includes('?'))) &&
    !whole.some(continuesPastDelimiter) &&
    (whole.some(listsNumbers) ? likeRows * 2 > rows.length : likeRows * 2 >= split.length);
  warn(
    table
      ? 'read as a table without a header; --column 0 takes each line whole'
      : 'each line is taken as one URL; if it is a table, choose the column with --column',
  );
  return table;
}

/** Such as `/a.pdf,Report`. */
function endsAtDelimiter({ cells: [url = '', next = ''] }: Cells): boolean {
  return (next === '' || hasScheme(next) || WHOLE_ENDING.test(url)) && !url.includes('?');
}

/** Such as `/map/@1.5,2.5`, `/wiki/Paris,_Texas`, `/w_1,h_2/a.jpg` and `/a.jsp;session=1`. */
function continuesPastDelimiter({ cells: [url = '', next = ''] }: Cells): boolean {
  return !hasScheme(next) && (/^[_%+]|=|\/[^/.]*\./.test(next) || /@-?[\d.]+$/.test(url));
}

/** `/a.pdf,docs/a.pdf` is a row, and `/combine/a.js,lib/b.js` a URL. */
function mayHavePathBeside(row: Cells): boolean {
  return endsAtDelimiter(row) && row.cells[1]!.includes('/');
}

/** Such as `?ids=1,2`. */
function listsNumbers({ cells: [url = '', next = ''] }: Cells): boolean {
  return /=-?[\d.]+$/.test(url) && /^-?[\d.]+(&|$)/.test(next);
}

function findColumn(cut: Cut, width: number): number {
  const columns = Array.from({ length: width }, (_, column) => column);
  const holding = (test: (cell: string) => boolean): number[] =>
    columns.filter((column) => {
      const cells = cut.rows.map((row) => row.cells[column] ?? '').filter(Boolean);
      return cells.length > 0 && cells.filter(test).length * 2 >= cells.length;
    });
  const named = columns.filter((column) => isHeading(cut.header?.cells[column] ?? ''));
  // Beside whole URLs, a column of bare domains is not meant.
  const allHaveScheme = cut.rows.every(({ cells }) => cells.some(hasScheme));
  const found =
    [allHaveScheme ? holding(hasScheme) : [], holding(isUrl), named].find((each) => each.length > 0) ?? [];
  if (found.length === 1) return found[0]!;
  throw new UsageError(
    found.length === 0
      ? `no column holds URLs; choose one with --column: ${describe(cut, columns)}`
      : `several columns hold URLs; choose one with --column: ${describe(cut, found)}`,
  );
}

function chooseColumn(cut: Cut, width: number, chosen: string): number {
  const named = cut.header?.cells.findIndex((name) => normal(name) === normal(trim(chosen))) ?? -1;
  const column = named >= 0 ? named : /^\d+$/.test(chosen) ? Number(chosen) - 1 : width;
  if (column < width) return column;
  const columns = Array.from({ length: width }, (_, each) => each);
  throw new UsageError(`--column: there is no column "${chosen}", only ${describe(cut, columns)}`);
}

function describe({ header }: Cut, columns: number[]): string {
  return columns
    .map((at) => (header?.cells[at] ? `${at + 1} (${header.cells[at]})` : `${at + 1}`))
    .join(', ');
}
