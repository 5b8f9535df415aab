import { entryOfLine, holdsAddress, MARKDOWN, trim } from './entry.js';
import type { Line } from './lines.js';

const CURL_OPTION = /^(?:--)?url(?: *[=:] *| +)"?https?:/i;
/** As Python prints a list, or as a program declares one. */
const ARRAY_IN_CODE = /^(?:[\w ]+= *)?\[\s*["']https?:/im;

export function notAList(format: string): Error {
  return new Error(
    `it is ${format}; -i reads one URL to a line, CSV, TSV, JSON Lines, a JSON array, an aria2 list or a sitemap`,
  );
}

/** Throws if a file with these first lines is of a format that holds URLs, and is no list of them. */
export function refuseOtherFormats(sample: Line[]): void {
  const texts = sample.map(({ text }) => trim(text)).filter((text) => text && !text.startsWith('#'));
  const start = texts.slice(0, 3).join('').slice(0, 200);
  if (/^\{\s*"log"\s*:\s*\{/.test(start)) throw notAList('a HAR file');
  if (
    /^\{\s*"(?:checksum|roots|guid)"\s*:/.test(start) &&
    texts.some((text) => /"roots"|x-moz-place/.test(text))
  )
    throw notAList("a browser's bookmarks");
  if (/^\{(?:$|[^}]*[[{,]$)/.test(texts[0] ?? '')) throw notAList('one JSON object');
  const upToAddress = texts.slice(0, texts.findIndex((text) => /https?:/i.test(text)) + 1);
  if (ARRAY_IN_CODE.test(upToAddress.join('\n')))
    throw notAList('an array, but not plain JSON, which has double quotes and nothing before the [');
  const linking = sample.filter((line) => entryOfLine(line) && holdsAddress(line.text.slice(0, 2000)));
  if (linking.length === 0 || linking.some((line) => !entryOfLine(line)!.problem)) return;
  if (linking.every(({ text }) => MARKDOWN.test(trim(text)))) throw notAList('Markdown');
  if (texts.some((text) => CURL_OPTION.test(text))) throw notAList('a config file for curl -K');
}
