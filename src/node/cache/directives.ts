/** The directives of a Cache-Control header, by their lower-case names. Of a repeated one, the first counts. */
export type Directives = ReadonlyMap<string, string>;

const NONE: Directives = new Map();
/** Longer than any honest header. */
const LONGEST = 4096;
const DIRECTIVE = /([^\s,="]+)(?:=(?:"([^"]*)"?|([^\s,]*)))?/g;

export function readDirectives(header: string | string[] | undefined): Directives {
  if (header === undefined) return NONE;
  const text = String(header);
  if (text.length > LONGEST) return new Map([['no-store', '']]);
  const directives = new Map<string, string>();
  for (const [, name, quoted, plain] of text.matchAll(DIRECTIVE)) {
    const key = name!.toLowerCase();
    if (!directives.has(key)) directives.set(key, quoted ?? plain ?? '');
  }
  return directives;
}

/** A directive's seconds in milliseconds. 0 if they make no sense, and undefined if it is absent. */
export function timeIn(directives: Directives, name: string): number | undefined {
  const value = directives.get(name);
  if (value === undefined) return undefined;
  return /^\d+$/.test(value) ? Math.min(Number(value), 2 ** 31) * 1000 : 0;
}
