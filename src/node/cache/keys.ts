import { type Caller, identityOf, looksSecret } from '../../features/callers/index.js';
import type { Call } from '../../kernel/chain/call.js';
import type { Outgoing } from '../../kernel/chain/link.js';
import type { EntryStore } from './entry-store.js';
import { Entry } from './entry.js';

/** One caller's key for a URL. It is part of the stored format. */
export function keyOf(request: Outgoing, caller: Caller, call: Call): string {
  return JSON.stringify([request.href, ...identityOf(request, caller, call)]);
}

/** What the request has in the headers that a response varies by. `coding` is that response's Content-Encoding. */
export function variantOf({ headers, settings }: Outgoing, names: readonly string[], coding = ''): string {
  if (names.length === 0) return '';
  // Only some versions of Node.js take zstd. They share every other entry with the rest.
  const ours = /zstd/i.test(coding) ? settings.backend.acceptEncoding : 'gzip, deflate, br';
  const values = names.map((name) => {
    const isOurs = name === 'accept-encoding' && !(name in headers) && settings.decompress && !headers.range;
    const value = isOurs ? ours : Object.hasOwn(headers, name) ? headers[name] : undefined;
    const text = Array.isArray(value) ? value.join(', ') : value;
    // These are lists in which neither case nor space means anything.
    return /^accept-(language|encoding)$/.test(name) ? text?.replaceAll(/\s/g, '').toLowerCase() : text;
  });
  return JSON.stringify(values);
}

/** Whether the request agrees with the entry's in the headers that it varies by. */
export function suits(entry: Entry, request: Outgoing, store: EntryStore): boolean {
  return entry.data.variant === variantIn(store, entry, request);
}

/** The entry as the answer to this request, whose headers are those before `sent` and its hook's. */
export function asSentBy(
  entry: Entry,
  request: Outgoing,
  { hooked = {} }: Outgoing,
  store: EntryStore,
): Entry {
  const variant = variantIn(store, entry, request);
  const isSigned = Object.keys(hooked).some(looksSecret) || undefined;
  const { data } = entry;
  return variant === data.variant && isSigned === data.isSigned
    ? entry
    : new Entry({ ...data, variant, isSigned });
}

function variantIn(store: EntryStore, { data, vary }: Entry, request: Outgoing): string {
  return store.conceal(variantOf(request, vary, data.headers['content-encoding']));
}
