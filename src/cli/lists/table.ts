import type Papa from 'papaparse';
import { type Entry, entryOfPart, type LineReader, startsAsComment, trim } from './entry.js';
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
    if (number <= bodyAfter || cells?.some(Boolean) === false) return [];
    const cell = cells?.[column] ?? '';
    const entry = entryOfPart(cell, row);
    // With a URL, `#word` may be a cell.
    if (startsAsComment(row) && (entry.problem || /^#\s/.test(trim(row.text)))) return [];
    // Files that were joined repeat their header.
    if (entry.problem && cell === heading) return [];
    const refuse = (problem: string): Entry[] => [{ url: '', line: number, problem }];
    if (!cells) return refuse('it opens a quote that is not closed');
    if (cells.slice(width).some(Boolean))
      return refuse(
        `it has ${cells.length} cells, and the table ${width}; put quotes around a cell that holds the delimiter`,
      );
    return cell ? [entry] : refuse(`it has no URL in column ${column + 1}`);
  }
}
