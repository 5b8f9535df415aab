// Bundles each entry point into one file, because loading the modules one by one made the import slow.
import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { build } from 'esbuild';
import { internalNames } from './shorten-names.js';

const LIBRARIES = [
  'index',
  'api/index',
  'threads/index',
  'bullmq/index',
  'testing/index',
  'redis/index',
  'progress/index',
];
const common = { bundle: true, platform: 'node', target: 'node20.19', charset: 'utf8', logLevel: 'warning' };

/** Leaves the imports that match out of a bundle, under another path. */
function linking(filter, path) {
  return { name: 'link', setup: ({ onResolve }) => onResolve({ filter }, () => ({ path, external: true })) };
}

/** Ships a part of a package that is only an ES module as CommonJS, which any loader can `require`. */
function asCommonJs(name, contents, outfile) {
  const js = `/*! ${name}\n\n${readFileSync(`node_modules/${name}/LICENSE`, 'utf8')}*/`;
  return build({ ...common, stdin: { contents, resolveDir: '.' }, outfile, banner: { js } });
}

const webPlatform = {
  name: 'web',
  setup: ({ onResolve }) =>
    onResolve({ filter: /\/platform\.js$/ }, () => ({ path: resolve('src/platform.web.ts') })),
};

const entries = { ...common, outdir: 'dist', packages: 'external' };
const loaders = ['load-encodings', 'load-client'].map((name) =>
  linking(new RegExp(`${name}\\.cjs$`), `./${name}.cjs`),
);

await Promise.all([
  build({
    ...entries,
    entryPoints: [...LIBRARIES, 'cli/main'].map((name) => `src/${name}.ts`),
    format: 'esm',
    plugins: [...loaders, linking(/^(\.\.\/)+index\.js$/, '../index.js')],
  }),
  // For loaders that cannot `require` an ES module, such as jest's. Node.js itself never loads these.
  build({
    ...entries,
    entryPoints: LIBRARIES.map((name) => `src/${name}.ts`),
    outExtension: { '.js': '.cjs' },
    supported: { 'dynamic-import': false },
    define: { 'import.meta.url': '__filename' },
    plugins: [...loaders, linking(/^\.\.\/index\.js$/, '../index.cjs'), linking(/^mime$/, './mime.cjs')],
  }),
  build({
    ...common,
    entryPoints: ['src/node/primitives/load-encodings.cts'],
    outfile: 'dist/load-encodings.cjs',
    plugins: [linking(/^#encodings$/, './encodings.cjs')],
  }),
  build({
    ...common,
    entryPoints: ['src/node/transport/http1/load-client.cts'],
    outfile: 'dist/load-client.cjs',
    packages: 'external',
  }),
  build({
    ...common,
    entryPoints: { web: 'src/web/index.ts', lite: 'src/web/lite.ts' },
    outdir: 'dist',
    // The parser of events is built in, so that a page without a bundler needs only eventemitter3 in its import map.
    external: ['eventemitter3'],
    banner: {
      js: `/* Holds eventsource-parser.\n\n${readFileSync('node_modules/eventsource-parser/LICENSE', 'utf8')}*/`,
    },
    platform: 'browser',
    target: 'es2022',
    format: 'esm',
    mangleProps: internalNames('dist', ['index.d.ts', 'web-types/web/lite.d.ts']),
    minifySyntax: true,
    plugins: [webPlatform],
  }),
  asCommonJs(
    '@exodus/bytes',
    "export { normalizeEncoding, TextDecoder } from '@exodus/bytes/encoding.js';",
    'dist/encodings.cjs',
  ),
  asCommonJs('mime', "import mime from 'mime'; module.exports = mime;", 'dist/mime.cjs'),
]);

// One set of declarations serves both kinds of module, so that their classes are the same type.
for (const name of LIBRARIES) writeFileSync(`dist/${name}.d.cts`, "export * from './index.js';\n");
renameSync('dist/web-types/platform.web.d.ts', 'dist/web-types/platform.d.ts');

// Most declarations describe internals that no public type names, and each would take a block of the user's disk.
const reached = new Set(
  [...LIBRARIES, 'web-types/web/index', 'web-types/web/lite'].map((name) => resolve(`dist/${name}.d.ts`)),
);
for (const file of reached)
  for (const [, path] of readFileSync(file, 'utf8').matchAll(/["'](\.\.?\/[^"']+)\.js["']/g))
    reached.add(resolve(file, '..', `${path}.d.ts`));
for (const file of readdirSync('dist', { recursive: true }))
  if (file.endsWith('.d.ts') && !reached.has(resolve('dist', file))) rmSync(resolve('dist', file));
