import { Failure } from '../model/errors.js';
import type { ResponseHead } from '../model/response.js';
import type { Destination, Output, Receiver } from './destination.js';
import { PartialFile } from './partial-file.js';
import { StreamDestination } from './stream-destination.js';

/** What identifies the version of a resource that a partial file holds. */
interface Version {
  readonly header: 'etag' | 'last-modified';
  readonly value: string;
  readonly length: string | undefined;
}

/** The `saveTo` option. The partial file outlives a failed attempt, so that a retry can complete it. */
export class Download implements Output {
  readonly committed = false;
  private readonly path: string;
  private readonly mayResume: boolean;
  private file: PartialFile | undefined;
  private version: Version | undefined;

  constructor(path: string, mayResume: boolean) {
    this.path = path;
    this.mayResume = mayResume;
  }

  get resumeHeaders(): Record<string, string> | undefined {
    const { file, version } = this;
    if (!file?.written || !version) return undefined;
    return { range: `bytes=${file.written}-`, 'if-range': version.value, 'accept-encoding': 'identity' };
  }

  startsOver(head: ResponseHead): boolean {
    const unusable = head.status === 416 || (head.status === 206 && !this.isCompletedBy(head));
    if (!unusable || !this.resumeHeaders) return false;
    this.close();
    return true;
  }

  accepts({ status }: ResponseHead): boolean {
    return status >= 200 && status < 300;
  }

  open(head: ResponseHead, decoded: boolean, limit: number, receiver: Receiver): Destination {
    const file = head.status === 206 && this.resumeHeaders ? this.file! : this.begin(head, decoded);
    return new StreamDestination(file, limit, {
      onStored: (body) => {
        try {
          this.checkLength(file);
          file.publish();
        } catch (error) {
          this.close();
          return receiver.onStoreFailure(this.failure(error));
        }
        this.file = undefined;
        receiver.onStored(body);
      },
      onStoreFailure: (failure) => receiver.onStoreFailure(failure),
    });
  }

  close(): void {
    this.file?.discard();
    this.file = undefined;
  }

  private begin(head: ResponseHead, decoded: boolean): PartialFile {
    this.close();
    // Ranges count bytes on the wire, which a decoded file cannot be matched to.
    this.version = this.mayResume && head.status === 200 && !decoded ? versionOf(head) : undefined;
    try {
      return (this.file = new PartialFile(this.path));
    } catch (error) {
      throw this.failure(error);
    }
  }

  /** Whether a 206 is the whole rest of the same version. Some servers honour Range but not If-Range. */
  private isCompletedBy({ headers }: ResponseHead): boolean {
    const { file, version } = this;
    const [, first, last, total] = /^bytes (\d+)-(\d+)\/(\d+)$/i.exec(headers['content-range'] ?? '') ?? [];
    if (!file || !version || Number(first) !== file.written || Number(last) + 1 !== Number(total))
      return false;
    const sameVersion = (headers[version.header] ?? version.value) === version.value;
    const unencoded = (headers['content-encoding'] ?? 'identity') === 'identity';
    if (!sameVersion || !unencoded || (version.length ?? total) !== total) return false;
    this.version = { ...version, length: total };
    return true;
  }

  private checkLength(file: PartialFile): void {
    const length = this.version?.length;
    if (length === undefined || Number(length) === file.written) return;
    throw new Failure('CONNECTION_LOST', `the resumed download has ${file.written} bytes, not ${length}`);
  }

  private failure(error: unknown): Failure {
    return Failure.from(error, 'SINK_FAILED', `the file ${this.path} could not be written (saveTo)`);
  }
}

function versionOf({ headers }: ResponseHead): Version | undefined {
  // If-Range takes no weak ETag, nor a date in its stead.
  const header = headers.etag === undefined ? 'last-modified' : 'etag';
  const value = headers[header];
  return value && !value.startsWith('W/') ? { header, value, length: headers['content-length'] } : undefined;
}
