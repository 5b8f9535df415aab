import { type Entry, entryOfPart } from './entry.js';
import type { Line } from './lines.js';

/** One line of JSON Lines. Other fields than ours are left alone, so that `--json` output can be fed back. */
export function entryOfJson(text: string, line: Line): Entry {
  const refuse = (problem: string, url = ''): Entry => ({ url, line: line.number, problem });
  // The line is not shown, since it may hold credentials.
  if (line.problem && !text.endsWith('}')) return refuse(line.problem);
  const fields = parseObject(text);
  if (!fields) return refuse('it is not valid JSON; each object must be on one line');

  const { url, method, headers, json, out, checksum, body } = fields;
  if (typeof url !== 'string') return refuse('it has no "url" that is a string');
  if (line.problem && JSON.stringify([headers, json, out]).includes('\ufffd'))
    return refuse(line.problem, url);
  if (method !== undefined && typeof method !== 'string') return refuse('"method" must be a string', url);
  if (out !== undefined && typeof out !== 'string') return refuse('"out" must be a string', url);
  if (headers !== undefined && (typeof headers !== 'object' || Array.isArray(headers)))
    return refuse('"headers" must be an object', url);
  const given = Object.entries({ method: method || undefined, headers, json }).filter(
    ([, value]) => value !== undefined,
  );
  return {
    ...entryOfPart(url, line),
    out: out || undefined,
    // A list may have a field of that name for its own ends.
    ...(typeof checksum === 'string' && /^\s*(md5|sha-?\d+)\s*=/i.test(checksum) && { checksum }),
    hasBody: body !== undefined && json === undefined,
    options: given.length > 0 ? Object.fromEntries(given) : undefined,
  };
}

function parseObject(text: string): Record<string, unknown> | undefined {
  try {
    const fields = Object.entries(JSON.parse(text) as object);
    return Object.fromEntries(fields.map(([name, value]) => [name.trim().toLowerCase(), value ?? undefined]));
  } catch {
    return undefined;
  }
}
