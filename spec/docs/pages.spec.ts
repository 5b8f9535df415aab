import { expect } from 'chai';
import { existsSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { ROOT, startNode } from '../support/child.js';
import { afterTest } from '../support/hooks.js';

const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (page) => readFileSync(join(ROOT, page), 'utf8');

/** What a snippet may use without declaring it. long-llm.check.ts has the real types of openai. */
const GIVEN = `
  declare const client: import('multiclient').MultiClient;
  declare const url: string;
  declare const urls: string[];
  declare module 'openai';`;

describe('the docs', () => {
  it('hold only code that type-checks, as do the examples and the claims about types', async () => {
    // Inside the package, so that `multiclient` names its built declarations.
    const folder = mkdtempSync(join(ROOT, '.typecheck-'));
    afterTest(() => rmSync(folder, { recursive: true }));
    for (const page of PAGES) {
      for (const [index, [, code]] of [...read(page).matchAll(/^```(?:ts|js)\n(.*?)^```/gms)].entries()) {
        writeFileSync(join(folder, `${basename(page)}-${index + 1}.ts`), code);
      }
    }
    expect(readdirSync(folder).length).to.be.above(PAGES.length);
    writeFileSync(join(folder, 'given.d.ts'), GIVEN);
    const compilerOptions = {
      strict: true,
      noUncheckedIndexedAccess: true,
      noEmit: true,
      checkJs: true,
      skipLibCheck: true,
      module: 'nodenext',
      target: 'esnext',
      lib: ['esnext'],
      types: ['node'],
    };
    // The web's checks compile this, and the blocks of tsx.
    const exclude = ['../docs/examples/web/app.js'];
    const include = ['*.ts', '../docs/examples', '../spec/docs/types.ts'];
    writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify({ compilerOptions, include, exclude }));
    const { code, stdout } = await startNode(['node_modules/typescript/bin/tsc', '-p', folder]).ended;
    expect(code, stdout).to.equal(0);
  }).timeout(120_000);

  it('link only to files and headings that exist', () => {
    const anchorsOf = (page) =>
      read(page)
        .match(/^#+ .*/gm)
        .map((line) =>
          line
            .toLowerCase()
            .replaceAll(/^#+ |[^\w -]/g, '')
            .replaceAll(' ', '-'),
        );
    for (const page of PAGES) {
      for (const [link, path, anchor] of read(page).matchAll(/\]\((?!http)([^)#]*)#?([^)]*)\)/g)) {
        const target = path ? join(dirname(page), path) : page;
        expect(existsSync(join(ROOT, target)), `${page}: ${link}`).to.equal(true);
        if (anchor) expect(anchorsOf(target), `${page}: ${link}`).to.include(anchor);
      }
    }
  });
});
