// npm run bench:pacing -- [PATTERN] [--write]
// Without a pattern, the simulated population is judged first.
import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { node } from './launch.js';
import { LIMITERS } from './limiters.js';
import { writePicture, writeSection } from './report.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { write: { type: 'boolean' } },
});

const CONTENDERS = {
  'adaptive: true': node('paced', 'multiclient', { options: { adaptive: true } }),
  'retry: 5': node('paced', 'multiclient', { options: { retry: 5 } }),
  'got, p-queue': node('paced', 'gotBehindQueue'),
};
const UNPACED = node('paced', 'multiclient');
const CHARTED = 'nginx limit_conn 8';

async function measure({ start, requests, clients = 1 }, contender) {
  const { url, stop } = await start();
  try {
    return await contender({ url, requests, clients });
  } finally {
    await stop();
  }
}

/** Each contender has a server of its own. */
async function measureAll(limiter) {
  const runs = [];
  for (const [client, contender] of Object.entries(CONTENDERS)) {
    runs.push(measure(limiter, contender).then((run) => [client, run]));
    if (!limiter.isSlow) await runs.at(-1);
  }
  return Promise.all(runs);
}

function chart(runs) {
  const all = runs.flatMap(([, { steps }]) => steps);
  const [end, most] = [
    Math.max(...all.map(({ at }) => at)) + all[1].at,
    Math.max(...all.map(({ sent }) => sent)),
  ];
  const width = (720 * all[1].at) / end;
  const panels = runs.flatMap(([name, { steps, failed, requests }], index) => {
    const floor = 170 + 130 * index;
    const bar = (at, from, count, fill) =>
      `<rect x="${(20 + (720 * at) / end).toFixed(1)}" y="${(floor - (100 * (from + count)) / most).toFixed(1)}" width="${(width - 1).toFixed(1)}" height="${((100 * count) / most).toFixed(1)}" fill="${fill}"/>`;
    return [
      `<text x="740" y="${floor - 88}" text-anchor="end"><tspan font-weight="bold">${name}</tspan>, ${failed} of ${requests} failed</text>`,
      `<path d="M20 ${floor}h720" stroke="#a3abb5"/>`,
      ...steps.map(
        ({ at, sent, refused }) =>
          bar(at, 0, sent - refused, '#1668b8') + bar(at, sent - refused, refused, '#d1493f'),
      ),
    ];
  });
  const bottom = 58 + 130 * runs.length;
  writePicture('pacing.svg', 760, bottom + 14, [
    `<text x="20" y="26" font-weight="bold">Requests sent to ${CHARTED}, in each ${all[1].at} ms</text>`,
    `<text x="20" y="46"><tspan fill="#1668b8">■ accepted</tspan> <tspan fill="#d1493f">■ refused</tspan> (the tallest bar is ${most})</text>`,
    ...panels,
    `<text x="20" y="${bottom}">0 s</text><text x="740" y="${bottom}" text-anchor="end">${(end / 1000).toFixed(1)} s</text>`,
  ]);
}

if (positionals.length === 0) {
  const population = fileURLToPath(new URL('population.js', import.meta.url));
  execFileSync(process.execPath, ['--import', 'tsx', population, ...process.argv.slice(2)], {
    stdio: 'inherit',
  });
}

const rowOf = (cells) => `| ${cells.join(' | ')} |`;
const lines = [rowOf(['Server', ...Object.keys(CONTENDERS)]), rowOf(['---', '--:', '--:', '--:'])];
console.log(lines.join('\n'));
for (const [server, limiter] of Object.entries(LIMITERS)) {
  if (!new RegExp(positionals[0] ?? '').test(server)) continue;
  const fastest = limiter.fastest ?? (await measure(limiter, UNPACED)).seconds;
  const runs = await measureAll(limiter);
  const cells = runs.map(([, { failed, requests, seconds, steps }]) => {
    const percent = (count) => `${((100 * count) / requests).toFixed(1)}%`;
    const refused = steps.reduce((sum, step) => sum + step.refused, 0);
    // Failing is quick, so a pace means little unless all succeeded.
    return `${failed === 0 ? (fastest / seconds).toFixed(2) : `${percent(failed)} lost`} (${percent(refused)})`;
  });
  console.log(lines[lines.push(rowOf([server, ...cells])) - 1]);
  if (values.write && server === CHARTED) chart(runs);
}
if (values.write) await writeSection('pacing', lines.join('\n'), 'pacer.md');
