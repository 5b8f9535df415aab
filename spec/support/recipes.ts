// Finds the docs' code by a piece of it, so that a check does not depend on the page or the place that it is in.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './child.js';

const BLOCK = /^( *)```\w*\n(.*?)^\1```/gms;
const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'), { recursive: true }).map((name) => `docs/${name}`),
]
  .filter((page) => page.endsWith('.md'))
  .map((page) => ({ page, text: readFileSync(join(ROOT, page), 'utf8') }));

const everyMatch = (find) =>
  PAGES.flatMap(({ page, text }) => Array.from(find(text), (code) => ({ page, code })));

/** Every code block of every page, as `{ page, code }`. */
export const BLOCKS = everyMatch((text) => Array.from(text.matchAll(BLOCK), (match) => match[2]));
const SPANS = everyMatch((text) =>
  Array.from(text.replaceAll(BLOCK, '').matchAll(/`([^`]+)`/g), (match) => match[1]),
);
const TABLES = everyMatch((text) => text.match(/^(?:\|.*\n)+/gm) ?? []);

const onlyOneOf = (kind, all) => (piece) => {
  const found = all.filter(({ code }) => code.includes(piece));
  if (found.length === 1) return found[0].code;
  const where =
    found.length === 0 ? 'none does' : `there are some in ${found.map(({ page }) => page).join(', ')}`;
  throw new Error(`exactly one ${kind} of the docs must hold ${JSON.stringify(piece)}, but ${where}`);
};

export const blockWith = onlyOneOf('code block', BLOCKS);
/** Code between backticks, in prose or in a table. */
export const spanWith = onlyOneOf('code span', SPANS);
export const tableWith = onlyOneOf('table', TABLES);

/** Replaces pieces of code, such as its addresses. Each must be there, so that no printed address is used by mistake. */
export function replaced(code, replacements) {
  for (const [piece, replacement] of Object.entries(replacements)) {
    if (!code.includes(piece)) throw new Error(`${JSON.stringify(piece)} is no longer in:\n${code}`);
    code = code.replaceAll(piece, () => replacement);
  }
  return code;
}

/** The packages that code imports or installs, other than this one and Node.js's own. */
export function packagesIn(code) {
  const imported = Array.from(
    code.matchAll(/\b(?:from|import|require)\s*\(?\s*['"]((?:@[\w.-]+\/)?\w[\w.-]*)(?:\/[^'"]*)?['"]/g),
    (match) => match[1],
  );
  const installed = Array.from(code.matchAll(/\bnpm (?:install|i|add) ([^#\n]+)/g), (match) =>
    match[1].split(' '),
  )
    .flat()
    .filter((word) => /^(@[\w.-]+\/)?\w[\w.-]*$/.test(word));
  return [...new Set([...imported, ...installed])].filter((name) => !name.startsWith('multiclient'));
}
