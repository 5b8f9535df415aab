// Bundles each entry point into one file, because loading the modules one by one made the import slow.
import { readFileSync } from 'node:fs';
import { build } from 'esbuild';

const ENTRY_POINTS = ['index', 'api/index', 'threads/index', 'bullmq/index', 'cli/main'];
const ENCODINGS = '@exodus/bytes/encoding.js';
const common = { bundle: true, platform: 'node', target: 'node20.19', charset: 'utf8', logLevel: 'warning' };

/** Leaves the imports that match out of a bundle, under another path. */
function linking(filter, path) {
  return { name: 'link', setup: ({ onResolve }) => onResolve({ filter }, () => ({ path, external: true })) };
}

await build({
  ...common,
  entryPoints: ENTRY_POINTS.map((name) => `src/${name}.ts`),
  outdir: 'dist',
  format: 'esm',
  packages: 'external',
  external: ['../index.js'],
  plugins: [linking(/load-encodings\.cjs$/, './load-encodings.cjs')],
});

await build({
  ...common,
  entryPoints: ['src/model/load-encodings.cts'],
  outfile: 'dist/load-encodings.cjs',
  plugins: [linking(/^#encodings$/, './encodings.cjs')],
});

// The library is an ES module, which not every loader can `require`. So its decoders are shipped as CommonJS.
await build({
  ...common,
  stdin: { contents: `export { normalizeEncoding, TextDecoder } from '${ENCODINGS}';`, resolveDir: '.' },
  outfile: 'dist/encodings.cjs',
  banner: { js: `/*! @exodus/bytes\n\n${readFileSync('node_modules/@exodus/bytes/LICENSE', 'utf8')}*/` },
});
