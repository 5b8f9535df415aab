import { type Entry, entryOfPart } from './entry.js';
import { entryOfJson } from './json-line.js';
import { LONGEST_LINE, NOT_UTF8, utf16Of } from './lines.js';

export function isJsonArray(start: Buffer): boolean {
  return /^\s*\[\s*(?:$|[{"[]|\]\s*$|null)/.test(new TextDecoder(utf16Of(start)).decode(start));
}

/** The URLs or records of a JSON array, a batch for each chunk. It only finds where items end, and `JSON.parse` reads each. */
export async function* readJsonArray(
  start: Buffer,
  chunks: AsyncIterable<Buffer>,
): AsyncGenerator<Entry[], void> {
  const decoder = new TextDecoder(utf16Of(start));
  let [depth, line, itemLine] = [0, 1, 1];
  let [item, previous] = ['', ''];
  let [isQuoted, isEscaped] = [false, false];

  for await (const chunk of chunks) {
    const entries: Entry[] = [];
    for (const character of decoder.decode(chunk, { stream: true })) {
      if (character === '\r' || (character === '\n' && previous !== '\r')) line++;
      previous = character;
      if (!isQuoted && !item && /\s/.test(character)) continue;
      if (depth === 0) {
        // Files that were joined have several arrays.
        if (character === '[') depth = 1;
        else if (character !== '\ufeff' && character !== '\x1a') {
          yield entries;
          throw new Error(`line ${line}: there is text after the JSON array`);
        }
      } else if (!isQuoted && depth === 1 && (character === ',' || character === ']')) {
        if (item) entries.push(entryOfItem(item.trim(), itemLine));
        item = '';
        if (character === ']') depth = 0;
      } else {
        if (!item) itemLine = line;
        if (item.length <= LONGEST_LINE) item += character;
        if (character === '"' && !isEscaped) isQuoted = !isQuoted;
        else if (!isQuoted)
          depth = Math.max(depth + Number('[{'.includes(character)) - Number(']}'.includes(character)), 1);
        isEscaped = isQuoted && !isEscaped && character === '\\';
      }
    }
    yield entries;
  }
  if (depth > 0)
    throw new Error(`the JSON array is cut off, or a quote in or after line ${itemLine} is not closed`);
}

function entryOfItem(text: string, number: number): Entry {
  const refuse = (problem: string): Entry => ({ url: '', line: number, problem });
  if (text.length > LONGEST_LINE) return refuse(`it is longer than ${LONGEST_LINE} characters`);
  const line = { number, text, problem: text.includes('\ufffd') ? NOT_UTF8 : undefined };
  try {
    const value: unknown = JSON.parse(text);
    if (typeof value === 'string') return entryOfPart(value, line);
    return text.startsWith('{')
      ? entryOfJson(text, line)
      : refuse('it is neither a URL nor an object with a "url"');
  } catch {
    return refuse('it is not valid JSON');
  }
}
