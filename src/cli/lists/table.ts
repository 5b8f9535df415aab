import type Papa from 'papaparse';
import {
  type Entry,
  entryOfPart,
  holdsAddress,
  isTotal,
  type LineReader,
  startsAsComment,
  startsWithAddress,
  trim,
} from './entry.js';
import type { Line } from './lines.js';
import { type Row, RowSplitter } from './rows.js';
import type { Layout } from './table-layout.js';

/** CSV and TSV: takes one column of each row below the header. */
export class TableReader implements LineReader {
  private readonly layout: Layout;
  private readonly splitter: RowSplitter;

  constructor(parser: typeof Papa, layout: Layout) {
    this.layout = layout;
    this.splitter = new RowSplitter(parser, layout.delimiter);
  }

  read(line: Line): Entry[] {
    return this.splitter.push(line).flatMap((row) => this.entriesOf(row));
  }

  flush(ended: boolean): Entry[] {
    return ended ? this.splitter.end().flatMap((row) => this.entriesOf(row)) : [];
  }

  private entriesOf(row: Row): Entry[] {
    const { column, width, bodyAfter, heading } = this.layout;
    const { cells, number } = row;
    if (cells?.some(Boolean) === false) return [];
    const cell = cells?.[column] ?? '';
    const entry = entryOfPart(cell, row);
    const refuse = (problem: string): Entry[] => [{ url: '', line: number, problem }];
    // With a URL, even a mistyped one, `#word` may be a cell.
    const hasUrl = !entry.problem || (column > 0 && startsWithAddress(cell));
    if (startsAsComment(row) && (!hasUrl || /^#\s/.test(trim(row.text)))) return [];
    // Files that were joined repeat their header.
    if (number <= bodyAfter || (entry.problem && cell === heading)) {
      return (cells ?? [row.text]).some(holdsAddress)
        ? refuse(
            "it holds an address, but reads as the table's title or header; make it a row, or start it with '# '",
          )
        : [];
    }
    if (cells && entry.problem && isTotal(cells)) return [];
    if (!cells) return refuse('it opens a quote that is not closed');
    if (cells.slice(width).some(Boolean))
      return refuse(
        `it has ${cells.length} cells, and the table ${width}; put quotes around a cell that holds the delimiter`,
      );
    return cell ? [entry] : refuse(`it has no URL in column ${column + 1}`);
  }
}
