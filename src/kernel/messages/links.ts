import { escapeHighBytes, hasOverlongHost } from './url.js';

/** A link's target, or one of its parameters. No part can match past a `<` that it should not, so it takes linear time. */
const PART = /<([^<>]*)>|;\s*([\w*-]+)\s*(?:=\s*(?:"((?:[^"\\]|\\.)*)"?|([^\s;,]*)))?/g;

/** A Link header (RFC 8288) by relation, as absolute URLs. Of several with one relation, the first counts. */
export function readLinks(header: string | undefined, base: string): Record<string, string | undefined> {
  const links: { target: string; rel?: string; isOfAnother?: boolean }[] = [];
  for (const [, target, name = '', quoted, plain] of header?.matchAll(PART) ?? []) {
    const link = links.at(-1);
    if (target !== undefined) links.push({ target });
    else if (link && /^rel$/i.test(name)) link.rel ??= quoted ?? plain ?? '';
    else if (link && /^anchor$/i.test(name)) link.isOfAnother = true;
  }
  const found = new Map<string, string>();
  for (const { target, rel = '', isOfAnother } of links) {
    const escaped = escapeHighBytes(target);
    if (isOfAnother || hasOverlongHost(escaped) || !URL.canParse(escaped, base)) continue;
    const { href } = new URL(escaped, base);
    for (const name of rel.toLowerCase().match(/\S+/g) ?? []) if (!found.has(name)) found.set(name, href);
  }
  return Object.fromEntries(found);
}
