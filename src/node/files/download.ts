import { type Integrity, verify } from '../../features/integrity/index.js';
import type { BodyTarget, BodyWriter, WriterListener } from '../../kernel/body/writer.js';
import type { Call } from '../../kernel/chain/call.js';
import { Failure } from '../../kernel/errors.js';
import type { ResponseHead } from '../../kernel/messages/response.js';
import type { Bytes } from '../primitives/bytes.js';
import { codingOfFile } from './file-coding.js';
import { Overlap, OVERLAP } from './overlap.js';
import { PartialFile } from './partial-file.js';
import {
  completes,
  digestOf,
  pathDigestOf,
  rangeHeaders,
  rangeOf,
  type ResourceVersion,
  versionOf,
} from './resource-version.js';
import { ResumeState } from './resume-state.js';
import { StreamWriter } from './stream-writer.js';

const RANGE_REFUSALS = new Set([400, 412, 416, 501]);

/** A response does not begin with the bytes in hand that it was asked to repeat. */
export class AnotherFile extends Failure {
  constructor() {
    super('CONNECTION_LOST', 'the server has sent a part of another file');
  }
}

/**
 * The `saveTo` option. The partial file outlives a failed attempt, so that a retry can complete it. With `resume`
 * it outlives the request too.
 */
export class Download implements BodyTarget {
  readonly committed = false;
  /** Its file, and with `resume` its lock. */
  readonly descriptors = 2;
  /** Whether the server is not to be offered any content coding. */
  readonly wantsIdentity: boolean;
  offset = 0;
  private readonly path: string;
  private nameOf: ((head: ResponseHead) => string) | undefined;
  private integrity: Integrity | undefined;
  /** A GET without a range of the caller's. Only that can be resumed. */
  private readonly wantsWhole: boolean;
  /** Undefined without `resume`, or if another request has it. This one then writes a file of its own. */
  private state: ResumeState | undefined;
  private unclaimedHref: string | undefined;
  private file: PartialFile | undefined;
  /** Of the bytes in hand, if they can be continued. */
  private version: ResourceVersion | undefined;
  /** How many of them an earlier request left, until there is a `file`. */
  private inherited = 0;
  private overlap = new Overlap();
  /** The server would not give the rest. What is in hand stays until a 2xx replaces it, as the fault may be another. */
  private asksForWhole = false;
  /** The size that a 206 says the finished file has. */
  private promised: number | undefined;

  /** `resumedHref` is the request's URL, if it has `resume`. */
  constructor(path: string, wantsWhole: boolean, resumedHref: string | undefined) {
    this.path = path;
    this.wantsWhole = wantsWhole;
    // Encoded bytes cannot be resumed.
    this.wantsIdentity = resumedHref !== undefined;
    this.unclaimedHref = resumedHref;
  }

  /** With `resume`, takes over what an earlier request has left. Only the first call counts. */
  claimState(): void {
    if (this.unclaimedHref === undefined) return;
    this.state = ResumeState.claim(this.path, this.unclaimedHref);
    this.unclaimedHref = undefined;
    const remnant = this.state?.load();
    this.version = remnant?.version;
    this.inherited = remnant?.size ?? 0;
    this.overlap = new Overlap(remnant?.lastBytes);
  }

  keptCoding(head: ResponseHead): string | undefined {
    return codingOfFile(this.nameOf?.(head) ?? this.path);
  }

  nameBy(nameOf: (head: ResponseHead) => string): void {
    this.nameOf = nameOf;
  }

  checkBy(integrity: Integrity): void {
    this.integrity = integrity;
  }

  /** Headers that ask a URL only for what is still missing, if what was kept came from there. */
  resumeHeaders(href: string): Record<string, string> | undefined {
    const from = this.startAt(href);
    return from === undefined ? undefined : rangeHeaders(this.version!, from);
  }

  /** Whether the request must be sent again without `resumeHeaders`. */
  startsOver(head: ResponseHead): boolean {
    if (!this.resumeHeaders(head.url)) return false;
    if (this.yieldLostState()) return head.status === 206 || this.mishandlesRange(head);
    if (!this.mishandlesRange(head)) return false;
    return (this.asksForWhole = true);
  }

  accepts({ status }: ResponseHead): boolean {
    return status >= 200 && status < 300;
  }

  open(
    head: ResponseHead,
    decoded: boolean,
    limit: number,
    listener: WriterListener,
    call: Call,
  ): BodyWriter {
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
    const file = this.fileFor(head, Boolean(resumed));
    const repeats = resumed && range.first < file.written;
    this.offset = resumed ? range.first : 0;
    const integrity = this.integrity ?? call.sender.settings.integrity;
    const fail = (error: unknown): void => {
      this.discard();
      listener.onStoreFailure(this.failure(error));
    };
    const publish = (body: Bytes): void => {
      try {
        this.checkLength(file);
        file.publish();
      } catch (error) {
        return fail(error);
      }
      this.file = this.version = undefined;
      listener.onStored(body);
    };
    const writer = new StreamWriter(file, limit, {
      // From the file, since an earlier attempt may have written its start.
      onStored: (body) =>
        integrity && (this.promised ?? file.written) === file.written
          ? void verify(integrity, file.read()).then(
              () => call.stopped ?? publish(body),
              (error) => call.stopped ?? fail(error),
            )
          : publish(body),
      onStoreFailure: (failure) => listener.onStoreFailure(failure),
    });
    const onMismatch = (): void => {
      this.asksForWhole = true;
      listener.onStoreFailure(new AnotherFile());
    };
    return this.overlap.before(writer, repeats ? onMismatch : undefined);
  }

  close(): void {
    const { state } = this;
    const worthKeeping = state !== undefined && this.version !== undefined && this.size > 0;
    if (worthKeeping) this.file?.keep();
    else this.discard();
    this.file = this.state = undefined;
    state?.release(!worthKeeping);
  }

  private get size(): number {
    return this.file?.written ?? this.inherited;
  }

  private discard(): void {
    this.file?.discard();
    this.file = this.version = undefined;
    this.inherited = 0;
    this.overlap = new Overlap();
  }

  /**
   * From which byte this URL can continue what is in hand. A validator means nothing at another URL, but one that
   * differs only in its query may be the same with a new signature.
   */
  private startAt(href: string): number | undefined {
    const { size, version } = this;
    if (size === 0 || this.asksForWhole || !version) return undefined;
    if (version.resource === digestOf(href)) return size;
    const mayBeSame = version.path === pathDigestOf(href) && version.length !== undefined;
    return mayBeSame && this.overlap.isTelling && size > OVERLAP ? size - OVERLAP : undefined;
  }

  /** If another process has taken the lock, leaves the files to it and returns true. */
  private yieldLostState(): boolean {
    if (!this.state || this.state.isLocked) return false;
    this.discard();
    this.state.release(false);
    this.state = undefined;
    return true;
  }

  private fileFor(head: ResponseHead, resumed: boolean): PartialFile {
    const { path } = this;
    try {
      if (resumed) return (this.file ??= new PartialFile(path, this.state!.keptFile(this.inherited)));
      this.yieldLostState();
      this.discard();
      this.asksForWhole = false;
      this.version = this.wantsWhole ? versionOf(head) : undefined;
      return (this.file = new PartialFile(path, this.state?.newFile(this.version)));
    } catch (error) {
      this.discard();
      throw this.failure(error);
    }
  }

  private mishandlesRange(head: ResponseHead): boolean {
    if (head.status === 206) return !completes(head, this.version!, this.startAt(head.url)!);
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
