import { Failure } from '../model/errors.js';
import type { ResponseHead } from '../model/response.js';
import { PartialFile } from './partial-file.js';
import { completes, rangeHeaders, rangeOf, type ResourceVersion, versionOf } from './resource-version.js';
import { StreamWriter } from './stream-writer.js';
import type { BodyTarget, BodyWriter, WriterListener } from './writer.js';

/** Servers often label such a file with its format as a content coding. Browsers and curl save it as sent. */
const CODING_OF_FILE = { gzip: /\.(gz|tgz|svgz)$/i, br: /\.br$/i, zstd: /\.(zst|tzst)$/i };

const RANGE_REFUSALS = new Set([400, 412, 416, 501]);

/** The `saveTo` option. The partial file outlives a failed attempt, so that a retry can complete it. */
export class Download implements BodyTarget {
  readonly committed = false;
  readonly keptCoding: string | undefined;
  offset = 0;
  private readonly path: string;
  /** A GET without a range of the caller's. Only that can be resumed. */
  private readonly wantsWhole: boolean;
  private file: PartialFile | undefined;
  private version: ResourceVersion | undefined;
  /** The size that a 206 says the finished file has. */
  private promised: number | undefined;

  constructor(path: string, wantsWhole: boolean) {
    this.path = path;
    this.wantsWhole = wantsWhole;
    this.keptCoding = Object.entries(CODING_OF_FILE).find(([, ending]) => ending.test(path))?.[0];
  }

  resumeHeaders(href: string): Record<string, string> | undefined {
    const { file, version } = this;
    return file?.written && version?.url === href ? rangeHeaders(version, file.written) : undefined;
  }

  startsOver(head: ResponseHead): boolean {
    if (!this.resumeHeaders(head.url) || !this.mishandlesRange(head)) return false;
    this.close();
    return true;
  }

  accepts({ status }: ResponseHead): boolean {
    return status >= 200 && status < 300;
  }

  open(head: ResponseHead, decoded: boolean, limit: number, listener: WriterListener): BodyWriter {
    const range = head.status === 206 ? rangeOf(head) : undefined;
    const resumed = range && this.resumeHeaders(head.url);
    if (
      head.status === 206 &&
      this.wantsWhole &&
      !resumed &&
      !(range?.first === 0 && range.end === range.total)
    ) {
      throw new Failure('INVALID_RESPONSE', 'the server sent a part of the resource unasked (saveTo)');
    }
    this.promised = range && !decoded ? range.end - (resumed ? 0 : range.first) : undefined;
    const file = resumed ? this.file! : this.begin(head);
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

  private begin(head: ResponseHead): PartialFile {
    this.close();
    this.version = this.wantsWhole ? versionOf(head) : undefined;
    try {
      return (this.file = new PartialFile(this.path));
    } catch (error) {
      throw this.failure(error);
    }
  }

  private mishandlesRange(head: ResponseHead): boolean {
    if (head.status === 206) return !completes(head, this.version!, this.file!.written);
    // Some servers send the part that was asked for as a 200.
    const range = this.accepts(head) && rangeOf(head);
    return range ? range.first > 0 || range.end < range.total : RANGE_REFUSALS.has(head.status);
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
