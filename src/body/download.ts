import { Failure } from '../model/errors.js';
import type { ResponseHead } from '../model/response.js';
import { PartialFile } from './partial-file.js';
import { StreamWriter } from './stream-writer.js';
import type { BodyTarget, BodyWriter, WriterListener } from './writer.js';

/** What identifies the version of a resource that a partial file holds. */
interface Version {
  readonly header: 'etag' | 'last-modified';
  readonly value: string;
  readonly length: string | undefined;
}

const RANGE_REFUSALS = new Set([400, 412, 416, 501]);

/** The `saveTo` option. The partial file outlives a failed attempt, so that a retry can complete it. */
export class Download implements BodyTarget {
  readonly committed = false;
  offset = 0;
  private readonly path: string;
  /** A GET without a range of the caller's. Only that can be resumed. */
  private readonly wantsWhole: boolean;
  private file: PartialFile | undefined;
  private version: Version | undefined;
  /** The size that a 206 says the finished file has. */
  private promised: number | undefined;

  constructor(path: string, wantsWhole: boolean) {
    this.path = path;
    this.wantsWhole = wantsWhole;
  }

  get resumeHeaders(): Record<string, string> | undefined {
    const { file, version } = this;
    if (!file?.written || !version) return undefined;
    return { range: `bytes=${file.written}-`, 'if-range': version.value, 'accept-encoding': 'identity' };
  }

  startsOver(head: ResponseHead): boolean {
    if (!this.resumeHeaders || !this.mishandlesRange(head)) return false;
    this.close();
    return true;
  }

  accepts({ status }: ResponseHead): boolean {
    return status >= 200 && status < 300;
  }

  open(head: ResponseHead, decoded: boolean, limit: number, listener: WriterListener): BodyWriter {
    const range = head.status === 206 ? rangeOf(head) : undefined;
    const resumed = range && this.resumeHeaders;
    if (
      head.status === 206 &&
      this.wantsWhole &&
      !resumed &&
      !(range?.first === 0 && range.end === range.total)
    ) {
      throw new Failure('INVALID_RESPONSE', 'the server sent a part of the resource unasked (saveTo)');
    }
    this.promised = range && !decoded ? range.end - (resumed ? 0 : range.first) : undefined;
    const file = resumed ? this.file! : this.begin(head, decoded);
    this.offset = file.written;
    return new StreamWriter(file, limit, {
      onStored: (body) => {
        try {
          this.checkLength(file);
          file.publish();
        } catch (error) {
          this.close();
          return listener.onStoreFailure(this.failure(error));
        }
        this.file = undefined;
        listener.onStored(body);
      },
      onStoreFailure: (failure) => listener.onStoreFailure(failure),
    });
  }

  close(): void {
    this.file?.discard();
    this.file = undefined;
  }

  private begin(head: ResponseHead, decoded: boolean): PartialFile {
    this.close();
    // Ranges count bytes on the wire, which a decoded file cannot be matched to.
    this.version = this.wantsWhole && head.status === 200 && !decoded ? versionOf(head) : undefined;
    try {
      return (this.file = new PartialFile(this.path));
    } catch (error) {
      throw this.failure(error);
    }
  }

  private mishandlesRange(head: ResponseHead): boolean {
    if (head.status === 206) return !this.isCompletedBy(head);
    // Some servers send the part that was asked for as a 200.
    const range = this.accepts(head) && rangeOf(head);
    return range ? range.first > 0 || range.end < range.total : RANGE_REFUSALS.has(head.status);
  }

  /** Whether a 206 is the whole rest of the same version. Some servers honour Range but not If-Range. */
  private isCompletedBy(head: ResponseHead): boolean {
    const { file, version } = this;
    const { headers } = head;
    const range = rangeOf(head);
    if (!file || !version || range?.first !== file.written || range.end !== range.total) return false;
    const sameVersion = (headers[version.header] ?? version.value) === version.value;
    const unencoded = (headers['content-encoding'] ?? 'identity') === 'identity';
    return sameVersion && unencoded && Number(version.length ?? range.total) === range.total;
  }

  private checkLength({ written }: PartialFile): void {
    if (this.promised === undefined || this.promised === written) return;
    throw new Failure(
      'CONNECTION_LOST',
      `the download has ${written} bytes, but its range ends at ${this.promised}`,
    );
  }

  private failure(error: unknown): Failure {
    return Failure.from(error, 'SINK_FAILED', `the file ${this.path} could not be written (saveTo)`);
  }
}

function versionOf({ headers }: ResponseHead): Version | undefined {
  if (headers['accept-ranges'] === 'none') return undefined;
  // If-Range takes no weak ETag, nor a date in its stead.
  const header = headers.etag === undefined ? 'last-modified' : 'etag';
  const value = headers[header];
  return value && !value.startsWith('W/') ? { header, value, length: headers['content-length'] } : undefined;
}

function rangeOf({ headers }: ResponseHead): { first: number; end: number; total: number } | undefined {
  const match = /^bytes (\d+)-(\d+)\/(\d+|\*)$/i.exec(headers['content-range'] ?? '');
  return match ? { first: Number(match[1]), end: Number(match[2]) + 1, total: Number(match[3]) } : undefined;
}
