import type { BodyWriter, WriterListener } from '../../kernel/body/writer.js';
import { Failure } from '../../kernel/errors.js';
import type { Feature } from '../../kernel/feature.js';
import { checkText, refuse } from '../../kernel/options/checks.js';
import type { Settings } from '../../kernel/options/settings.js';
import { startDigest } from '../../platform.js';

declare module '../../kernel/types/request.js' {
  interface RequestOptions<Context> {
    /** Digests of the body, as in `fetch`, such as `sha256-…` in base64. A mismatch fails with `INVALID_BODY`. */
    integrity?: string | undefined;
  }
}

declare module '../../kernel/options/settings.js' {
  interface Settings {
    integrity: Integrity | undefined;
  }
}

/** The strongest of the digests that were given, any of which will do. */
export interface Integrity {
  readonly name: string;
  readonly digests: readonly string[];
}

/** The `integrity` option. Every client has it. A body that is not kept in memory is checked by its target. */
export const integrity: Feature<'integrity'> = {
  name: 'integrity',
  options: {
    request: {
      integrity(settings, value) {
        if (value === '') return;
        const own = (settings.integrity =
          readIntegrity(checkText('integrity', value)) ??
          refuse('integrity', "'sha256-', 'sha384-' or 'sha512-' and a digest in base64", value));
        settings.checkBody = async ({ body }, { targetOf }) => targetOf ?? verify(own, [body]);
      },
    },
    check({ integrity: own, responseBody, targetOf }) {
      if (own && !targetOf && responseBody !== 'keep')
        throw new TypeError(`integrity cannot be used with responseBody: '${responseBody}'`);
    },
  },
  install: () => ({ defaults: { integrity: undefined } }),
};

/** Undefined if it lists no digest of a known kind. */
export function readIntegrity(text: string): Integrity | undefined {
  const all = Array.from(
    text.matchAll(/(?<!\S)(sha(?:256|384|512))-([^\s?]*)/gi),
    ([, name = '', digest = '']) => ({
      name: name.toLowerCase(),
      digest: digest.replaceAll('-', '+').replaceAll('_', '/').replaceAll('=', ''),
    }),
  );
  const name = all
    .map((each) => each.name)
    .sort()
    .at(-1);
  return name === undefined ? undefined : { name, digests: all.map(({ digest }) => digest) };
}

/** Rejects with a `Failure` unless the bytes match. */
export async function verify(
  own: Integrity,
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
): Promise<void> {
  const hash = startDigest(own.name);
  for await (const chunk of chunks) hash.update(chunk);
  await compare(own, hash);
}

/** The writer, which is ended only if what went through it matches. */
export function verifying(
  next: BodyWriter,
  { integrity: own }: Settings,
  listener: WriterListener,
): BodyWriter {
  if (!own) return next;
  const hash = startDigest(own.name);
  let isAborted = false;
  return {
    write: (chunk) => (hash.update(chunk), next.write(chunk)),
    whenDrained: (callback) => next.whenDrained(callback),
    end: () =>
      void compare(own, hash).then(
        () => isAborted || next.end(),
        (failure: Failure) => isAborted || listener.onStoreFailure(failure),
      ),
    abort: () => ((isAborted = true), next.abort()),
  };
}

async function compare({ name, digests }: Integrity, hash: ReturnType<typeof startDigest>): Promise<void> {
  const actual = await hash.digest().catch((error: unknown) => {
    throw Failure.from(error, 'INVALID_BODY', 'integrity cannot be checked here');
  });
  if (!digests.includes(actual.replaceAll('=', '')))
    throw new Failure('INVALID_BODY', `the body does not match integrity: it has ${name}-${actual}`);
}
