import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { Writable } from 'node:stream';
import type { Integrity } from '../features/integrity/index.js';
import type { RequestError, ResponseHead } from '../index.js';

/** aria2's names, and how many hex digits each digest has. */
const DIGITS = { md5: 32, 'sha-1': 40, 'sha-224': 56, 'sha-256': 64, 'sha-384': 96, 'sha-512': 128 };
const NAMES = Object.keys(DIGITS) as (keyof typeof DIGITS)[];

/** The digest that a list says a body has. */
export class Checksum {
  private readonly name: string;
  /** As `node:crypto` spells it. */
  private readonly algorithm: string;
  private readonly hex: string;

  private constructor(name: string, hex: string) {
    this.name = name;
    this.algorithm = name.replace('-', '');
    this.hex = hex;
  }

  /** Reads `sha-256=HEX`, or says what is wrong with it. */
  static read(text: string): Checksum | string {
    const [, given, hex = ''] = /^([\w-]+)\s*=\s*(.*)$/s.exec(text.trim().toLowerCase()) ?? [];
    if (!given) return 'its checksum must be an algorithm and a digest, as in sha-256=HEX';
    const name = NAMES.find((each) => each.replace('-', '') === given.replace('-', ''));
    if (!name) return `its checksum has an unknown algorithm; use one of ${NAMES.join(', ')}`;
    return hex.length === DIGITS[name] && /^[\da-f]+$/.test(hex)
      ? new Checksum(name, hex)
      : `its ${name} checksum must be ${DIGITS[name]} hex digits`;
  }

  /** For `saveTo`, which checks a file before it appears. */
  get integrity(): Integrity {
    const digest = Buffer.from(this.hex, 'hex').toString('base64');
    return { name: this.algorithm, digests: [digest.replaceAll('=', '')] };
  }

  /** False too if the file cannot be read. */
  async matchesFile(path: string): Promise<boolean> {
    const hash = createHash(this.algorithm);
    try {
      for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) hash.update(chunk);
    } catch {
      return false;
    }
    return hash.digest('hex') === this.hex;
  }

  /** Drops a body, and fails if it differs. The `integrity` option would also hold a 404's page against the digest. */
  sinkFor({ status }: ResponseHead): Writable {
    const hash = createHash(this.algorithm);
    return new Writable({
      write: (chunk: Buffer, _encoding, done) => (hash.update(chunk), done()),
      final: (done) => {
        const actual = hash.digest('hex');
        done(status >= 300 || actual === this.hex ? null : new Mismatch(actual));
      },
    });
  }

  /** The message for an error that is a mismatch, with the body's digest written as the list writes it. */
  explain({ code, message, cause }: RequestError): string | undefined {
    const base64 = code === 'INVALID_BODY' ? /-([\w+/=]+)$/.exec(message)?.[1] : undefined;
    const actual =
      cause instanceof Mismatch ? cause.actual : base64 && Buffer.from(base64, 'base64').toString('hex');
    return actual && `the body does not match its checksum: it has ${this.name}=${actual}`;
  }
}

class Mismatch extends Error {
  readonly actual: string;

  constructor(actual: string) {
    super('the body does not match its checksum');
    this.actual = actual;
  }
}
