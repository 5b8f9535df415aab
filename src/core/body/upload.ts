/** A request's body, in the one shape that transfers deal with. */
export interface Upload {
  /** The data, if it is all in memory and so needs no `open()`. */
  readonly ready: Payload | undefined;
  /** Whether it can be sent any number of times. */
  readonly replayable: boolean;
  /** Whether it can be sent only once, and has been. */
  readonly spent: boolean;
  /** Makes the data for one exchange. */
  open(): Promise<Payload>;
  /** Releases the caller's stream, once the request has ended. */
  dispose(): void;
}

/** A body's data for one exchange. */
export interface Payload {
  readonly type: string | undefined;
  readonly length: number | undefined;
  /** Chunks come from the caller's code, so their type is checked as they are sent. */
  readonly data: string | Buffer | AsyncIterable<unknown>;
  /** Releases what `open()` acquired, whether or not it was read. */
  readonly close?: (() => void) | undefined;
}
