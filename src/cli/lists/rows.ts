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
    const lines = this.open;
    lines.push(line);
    if (lines.length > 1 && !line.text.includes('"')) return lines.length < MOST_LINES ? [] : this.giveUp();
    const text = lines.map((each) => each.text).join('\n');
    const { data, errors } = this.parser.parse<string[]>(this.tighten(text), {
      delimiter: this.delimiter,
      newline: '\n',
    });
    // A stray quote in a later line would otherwise swallow the rows between.
    if (lines.length > 1 && errors.some(({ code }) => code === 'InvalidQuotes')) return this.giveUp();
    if (errors.some(({ code }) => code === 'MissingQuotes'))
      return lines.length < MOST_LINES ? [] : this.giveUp();
    this.open = [];
    const problem = lines.find((each) => each.problem)?.problem;
    return [{ number: lines[0]!.number, text, problem, cells: (data[0] ?? []).map(trim) }];
  }

  end(): Row[] {
    const rows: Row[] = [];
    while (this.open.length > 0) rows.push(...this.giveUp());
    return rows;
  }

  private giveUp(): Row[] {
    const [first, ...rest] = this.open;
    this.open = [];
    return [{ ...first!, cells: undefined }, ...rest.flatMap((line) => this.push(line))];
  }

  /** People put spaces around quoted cells, where the parser would take the quotes for text. */
  private tighten(text: string): string {
    return text.replaceAll(new RegExp(`(^|[${this.delimiter}]) +"(?!")`, 'g'), '$1"').replace(/" +$/, '"');
  }
}
