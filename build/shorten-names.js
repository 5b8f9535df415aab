// A bundler cannot shorten the name of a property, since it cannot know that no one else uses it. We can. Doing so takes
// a twentieth off what a page loads.
import { readdirSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const wordsOf = (text) => text.replaceAll(/\/\*[^]*?\*\//g, '').match(/[A-Za-z_]\w*/g) ?? [];

function read(folder, pattern) {
  const names = readdirSync(folder, { recursive: true }).filter((name) => pattern.test(name));
  return names.map((name) => readFileSync(join(folder, name), 'utf8')).join('\n');
}

/** The words in the declarations that these entry points export, and in all that those refer to. */
function publicWords(folder, entries) {
  const declarations = new Map();
  const text = read(folder, /\.d\.ts$/).replaceAll(/\/\*[^]*?\*\/|^ *private .*/gm, '');
  const start =
    /^( *)(?:export |declare |abstract )*(?:interface|class|type|const|function) (\w+).*(?:\n\1[ })].*)*/gm;
  for (const [whole, , name] of text.matchAll(start))
    declarations.set(name, `${declarations.get(name) ?? ''} ${whole}`);
  const words = new Set(entries.flatMap((entry) => wordsOf(readFileSync(join(folder, entry), 'utf8'))));
  for (const word of words) for (const other of wordsOf(declarations.get(word) ?? '')) words.add(other);
  return words;
}

/** A pattern for the properties of ours that are in no public type, no platform's type, and no string. */
export function internalNames(typesFolder, entries) {
  const load = createRequire(import.meta.url);
  const libraries = join(dirname(load.resolve('typescript/package.json')), '../@typescript');
  const platform = read(libraries, /lib\.(dom|es).*\.d\.ts$/).match(
    /(?<=^\s+(?:readonly |get )?)\w+(?=\??[:(<])/gm,
  );
  const source = ['kernel', 'features', 'web'].map((name) => read(`src/${name}`, /\.ts$/)).join('\n');
  const kept = new Set([
    ...publicWords(typesFolder, entries),
    ...platform,
    ...wordsOf(readFileSync('node_modules/eventemitter3/index.d.ts', 'utf8')),
    ...wordsOf(readFileSync('node_modules/eventsource-parser/dist/index.d.ts', 'utf8')),
    ...wordsOf(readFileSync('src/web/primitives.ts', 'utf8')),
    ...source.match(/(?<=')\w+(?=')/g),
  ]);
  const declared = source.match(/^(?:export )?(?:abstract )?(?:class|interface) [^]*?^\}/gm).join('\n');
  const members = declared.match(
    /(?<=^  (?:(?:private|protected|override|readonly|async|get) )*)\w+(?=\??(?:[:(<]| = ))/gm,
  );
  return new RegExp(`^(${[...new Set(members)].filter((name) => !kept.has(name)).join('|')})$`);
}
