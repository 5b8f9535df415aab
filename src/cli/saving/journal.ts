import { appendFileSync, constants, existsSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

/** A download that has finished. */
export interface Finished {
  /** A digest of what was asked for, so that no URL or credential is stored. */
  readonly request: string;
  /** Its name in the folder. */
  readonly file: string;
  readonly size: number;
  readonly status: number;
  /** It is whole but waits for its turn to be named, and `file` is only the name that it asks for. */
  readonly unnamed?: true;
}

const FORMAT = 1;
const NAME = '.multiclient-journal';

/**
 * Which file of a folder belongs to which request: one JSON object on each line, only ever appended. Of two lines
 * for one request or one file, the later holds.
 */
export class Journal {
  private readonly path: string;
  private readonly byRequest = new Map<string, Finished>();
  private readonly byFile = new Map<string, Finished>();
  private fd: number | undefined;

  /** Throws if a later release wrote it. */
  constructor(folder: string) {
    this.path = join(folder, NAME);
    if (!existsSync(this.path)) return;
    for (const line of readFileSync(this.path, 'utf8').split('\n')) {
      const { format, ...record } = parse(line);
      if (typeof format === 'number' && format !== FORMAT)
        throw new Error(`${this.path} has format ${format}, which needs a later multiclient`);
      if (isFinished(record)) this.remember(record);
    }
  }

  get files(): Iterable<string> {
    return this.byFile.keys();
  }

  find(request: string): Finished | undefined {
    const record = this.byRequest.get(request);
    return record && (record.unnamed || this.byFile.get(record.file) === record) ? record : undefined;
  }

  add(record: Finished): void {
    const { O_APPEND, O_CREAT, O_NOFOLLOW, O_WRONLY } = constants;
    this.fd ??= openSync(this.path, O_APPEND | O_CREAT | O_NOFOLLOW | O_WRONLY);
    // The line end comes first, so that a line that a full disk cut short does not spoil the next.
    appendFileSync(this.fd, `\n${JSON.stringify({ format: FORMAT, ...record })}`);
  }

  private remember(record: Finished): void {
    this.byRequest.set(record.request, record);
    if (!record.unnamed) this.byFile.set(record.file, record);
  }
}

function parse(line: string): Record<string, unknown> {
  try {
    return { ...(JSON.parse(line) as object) };
  } catch {
    return {};
  }
}

function isFinished(record: Partial<Record<keyof Finished, unknown>>): record is Finished {
  const { request, file, size, status } = record;
  const isName = typeof file === 'string' && /^[^./\\\0][^/\\\0]*$/.test(file);
  return isName && typeof request === 'string' && Number.isSafeInteger(size) && Number.isInteger(status);
}
