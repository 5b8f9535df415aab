import type Papa from 'papaparse';
import { trim } from './entry.js';
import type { Line } from './lines.js';

/** A record of a table. As a `Line` it has the number of its first line, and the text of all. */
export interface Row extends Line {
  /** Trimmed. Undefined if a quote is opened and never closed. */
  readonly cells: string[] | undefined;
}

const MOST_LINES = 200;

/** Joins lines into records, since a quoted cell may hold line ends. An open quote spoils only its own line. */
export class RowSplitter {
  private readonly parser: typeof Papa;
  private readonly delimiter: string;
  private open: Line[] = [];

  constructor(parser: typeof Papa, delimiter: string) {
    this.parser = parser;
    this.delimiter = delimiter;
  }

  push(line: Line): Row[] {
    const { open } = this;
    if (open.length === 0) return this.begin(line);
    // Only the new line is parsed, as the rest of a quoted cell, so that the work does not grow with the record.
    const errors = line.text.includes('"') ? this.parse(`"\n${line.text}`).errors : ['MissingQuotes'];
    // A stray quote in a later line would otherwise swallow the rows between.
    if (errors.includes('InvalidQuotes')) return [...this.end(), ...this.begin(line)];
    open.push(line);
    if (errors.includes('MissingQuotes')) return open.length < MOST_LINES ? [] : this.giveUp();
    this.open = [];
    const text = open.map((each) => each.text).join('\n');
    const problem = open.find((each) => each.problem)?.problem;
    return [{ number: open[0]!.number, text, problem, cells: this.parse(text).cells }];
  }

  end(): Row[] {
    const rows: Row[] = [];
    while (this.open.length > 0) rows.push(...this.giveUp());
    return rows;
  }

  /** The line as a row, or nothing if it opens a record of several lines. */
  private begin(line: Line): Row[] {
    const { cells, errors } = this.parse(line.text);
    if (!errors.includes('MissingQuotes')) return [{ ...line, cells }];
    if (errors.includes('InvalidQuotes')) return [{ ...line, cells: undefined }];
    this.open = [line];
    return [];
  }

  /** Reports the first open line, and reads on from the second. */
  private giveUp(): Row[] {
    const [first, ...rest] = this.open;
    const rows: Row[] = [{ ...first!, cells: undefined }];
    this.open = [];
    for (const line of rest) {
      // Each of these lines is known to leave an open quote open.
      if (this.open.length > 0) this.open.push(line);
      else rows.push(...this.begin(line));
    }
    return rows;
  }

  private parse(text: string): { cells: string[]; errors: string[] } {
    const { delimiter } = this;
    const { data, errors } = this.parser.parse<string[]>(this.tighten(text), { delimiter, newline: '\n' });
    return { cells: (data[0] ?? []).map(trim), errors: errors.map(({ code }) => code) };
  }

  /** People put spaces around quoted cells, where the parser would take the quotes for text. */
  private tighten(text: string): string {
    return text.replaceAll(new RegExp(`(^|[${this.delimiter}]) +"(?!")`, 'g'), '$1"').replace(/" +$/, '"');
  }
}
