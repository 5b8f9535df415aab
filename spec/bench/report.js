import { readFileSync, writeFileSync } from 'node:fs';
import { cpus, type } from 'node:os';
import { format, resolveConfig } from 'prettier';

const COLUMNS = {
  rate: ['requests/s', 0, (run) => run.requests / run.seconds],
  time: ['µs per request', 1, (run) => (1e6 * run.seconds) / run.requests],
  cpu: ['CPU µs per request', 1, (run) => run.cpu / run.requests],
  peak: ['MiB at peak', 0, (run) => run.peak],
  heap: ['heap bytes per request', 0, (run) => run.heap],
  allocated: ['bytes allocated per request', 0, (run) => run.allocated],
  speed: ['MiB/s', 0, (run) => run.bytes / 2 ** 20 / run.seconds],
  duration: ['ms', 1, (run) => run.seconds * 1000],
  p50: ['ms p50', 1, (run) => run.p50],
  p99: ['ms p99', 1, (run) => run.p99],
  delay: ['ms worst loop delay', 1, (run) => run.delay],
  delay99: ['ms p99 loop delay', 1, (run) => run.delay99],
  extra: ['% extra requests', 1, (run) => run.extra],
};

const docs = (file) => new URL(`../../docs/${file}`, import.meta.url);

const sorted = (values) => values.toSorted((a, b) => a - b);
const valuesOf = (runs, column) => sorted(runs.map(COLUMNS[column][2]));
const median = (runs, column) => valuesOf(runs, column)[runs.length >> 1];

/** Runs of one round are seconds apart, so a machine's drift cancels better here than between two medians. */
function ratio(runs, baseRuns, column) {
  const valueOf = COLUMNS[column][2];
  const ratios = runs.map((run) => valueOf(run) / valueOf(baseRuns[run.round]));
  return sorted(ratios)[runs.length >> 1];
}

function show(value, column) {
  const digits = COLUMNS[column][1];
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return !Number.isFinite(value) ? '–' : value.toLocaleString('en', options);
}

const rangeOf = (runs, column) =>
  [0, -1].map((end) => show(valuesOf(runs, column).at(end), column)).join('–');

/**
 * Medians, with the range and the ratio of the first column. `results` maps contenders to their runs. The ratio is
 * each row's over the `baseline`'s, or else that of `subject` over each row's.
 */
export function table({ columns: [first, ...rest], baseline, subject }, results) {
  const base = results[baseline ?? subject];
  const title = baseline ? 'Ratio' : `${subject} over it`;
  const head = ['', COLUMNS[first][0], title, 'Range', ...rest.map((column) => COLUMNS[column][0])];
  const rows = Object.entries(results).map(([name, runs]) => [
    name,
    show(median(runs, first), first),
    base ? (ratio(runs, base, first) ** (baseline ? 1 : -1)).toFixed(2) : '–',
    rangeOf(runs, first),
    ...rest.map((column) => show(median(runs, column), column)),
  ]);
  const rule = head.map((_, index) => (index ? '--:' : '---'));
  return [head, rule, ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

const SHARED_HEAD = [
  '| Scenario | | Figure | Ratio | Range | Also |',
  '| --- | --- | --: | --: | --: | --- |',
];

/** Puts a scenario's rows in the place of its old ones, in the table that the smaller scenarios share. */
export function writeRows(name, order, { columns: [first, ...rest], baseline }, results) {
  const figure = (runs, column) => `${show(median(runs, column), column)} ${COLUMNS[column][0]}`;
  const rows = Object.entries(results).map(([contender, runs]) => [
    `\`${name}\``,
    contender,
    figure(runs, first),
    ratio(runs, results[baseline], first).toFixed(2),
    rangeOf(runs, first),
    rest.map((column) => figure(runs, column)).join('; '),
  ]);
  const old = readFileSync(docs('performance.md'), 'utf8').split('\n');
  const rowsOf = (each) =>
    each === name
      ? rows.map((cells) => `| ${cells.join(' | ')} |`)
      : old.filter((line) => line.startsWith(`| \`${each}\` `));
  return writeSection('others', [...SHARED_HEAD, ...order.flatMap(rowsOf)].join('\n'));
}

export function machine() {
  const undici = JSON.parse(
    readFileSync(new URL('../../node_modules/undici/package.json', import.meta.url), 'utf8'),
  );
  const hardware = `${cpus().length} cores of ${cpus()[0].model.trim()}`;
  return `Measured on ${hardware}, with ${type()}, Node.js ${process.versions.node} and undici ${undici.version}.`;
}

/** Replaces what stands between `<!-- name -->` and `<!-- end -->` on a page of the docs. */
export async function writeSection(name, text, file = 'performance.md') {
  const page = readFileSync(docs(file), 'utf8');
  const section = new RegExp(`(<!-- ${name} -->).*?(<!-- end -->)`, 's');
  if (!section.test(page)) throw new Error(`${file} has no section "${name}"`);
  const options = { ...(await resolveConfig(docs(file))), parser: 'markdown' };
  writeFileSync(docs(file), await format(page.replace(section, `$1\n\n${text}\n\n$2`), options));
}

export function writePicture(file, width, height, parts) {
  const size = `width="${width}" height="${height}"`;
  const open = `<svg xmlns="http://www.w3.org/2000/svg" ${size} font-family="sans-serif" font-size="13" fill="#1f2328">`;
  writeFileSync(docs(file), `${[open, `<rect ${size} fill="#fff"/>`, ...parts, '</svg>'].join('\n')}\n`);
}

export function writeChart(results) {
  const bars = Object.entries(results).map(([name, runs]) => ({ name, rate: median(runs, 'rate') }));
  bars.sort((a, b) => b.rate - a.rate);
  const rows = bars.map(({ name, rate }, index) => {
    const y = 44 + 26 * index;
    const width = Math.round((430 * rate) / bars[0].rate);
    const fill = name.startsWith('multiclient') ? '#1668b8' : '#a3abb5';
    return (
      `<text x="252" y="${y + 14}" text-anchor="end">${name}</text>` +
      `<rect x="260" y="${y}" width="${width}" height="19" fill="${fill}"/>` +
      `<text x="${266 + width}" y="${y + 14}">${show(rate, 'rate')}</text>`
    );
  });
  const title = 'Requests per second: 4 KiB in chunks over HTTPS, from nginx on loopback, 50 at once';
  writePicture('performance.svg', 760, 56 + 26 * bars.length, [
    `<text x="16" y="26" font-weight="bold">${title}</text>`,
    ...rows,
  ]);
}
