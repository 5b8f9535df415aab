// node --import tsx spec/bench/population.js [--from SEED] [--draws COUNT] [--write]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { crowdOf, judgeCrowd, summariseCrowds } from '../features/adaptive/population/crowds.js';
import { judge, summarise } from '../features/adaptive/population/judge.js';
import { writeSection } from './report.js';

async function judgeAll(seeds) {
  const verdicts = [];
  for (const seed of seeds) {
    const crowd = crowdOf(seed);
    verdicts.push({ ...(await judge(seed)), crowd: crowd && (await judgeCrowd(crowd)) });
  }
  return verdicts;
}

async function judgeInParallel(seeds) {
  const count = availableParallelism();
  const parts = Array.from({ length: count }, async (_, index) => {
    const child = fork(new URL(import.meta.url));
    child.send(seeds.filter((seed) => seed % count === index));
    const ended = once(child, 'close').then(([code]) =>
      Promise.reject(new Error(`a judge ended with ${code}`)),
    );
    const [verdicts] = await Promise.race([once(child, 'message'), ended]);
    child.disconnect();
    return verdicts;
  });
  return (await Promise.all(parts)).flat();
}

function tableOf({ worse, slowed, incomplete, late, lingering, pace, refusals, together, starved, losing }) {
  const share = ({ of, seeds }) => `${seeds.length} of ${of} draws`;
  const spread = ({ median, worstTenth }) =>
    `Median ${median.toFixed(2)}, worst tenth ${worstTenth.toFixed(2)}`;
  return [
    ['Measure', 'Aim', 'Result'],
    ['---', '---', '---'],
    ['Fewer requests succeed than with `retry` alone', 'Never', share(worse)],
    ['No limit and no outage, yet slower than 1.25 times `retry` alone, plus 3 s', 'Never', share(slowed)],
    ['A batch against a limit loses a request, dead URLs aside', 'Never', share(incomplete)],
    ['Not serving within a round trip and 3 s after an outage, or 6 s after 429s', 'Never', share(late)],
    ['Dead URLs hold up the end of a batch by more than a minute', 'Seldom', share(lingering)],
    [
      `Share of the told client's pace, in the ${pace.of} runs of 20 s or more`,
      '0.85 and 0.55',
      spread(pace),
    ],
    ['Refusals for each request, in those runs', '0.1 and 0.4', spread(refusals)],
    [
      `Several clients on one limit: their share of that pace, in ${together.of} draws`,
      '0.65',
      spread(together),
    ],
    ['One of them gets under a fifth of an equal part', 'Never', share(starved)],
    ['One of them loses a request', 'Never', share(losing)],
  ]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

if (process.send) {
  process.once('message', (seeds) => void judgeAll(seeds).then((verdicts) => process.send(verdicts)));
  process.channel.ref();
} else {
  const { values } = parseArgs({
    options: {
      // The pacer is tuned on seeds below 60,000.
      from: { type: 'string', default: '60000' },
      draws: { type: 'string', default: '500' },
      write: { type: 'boolean' },
    },
  });
  const seeds = Array.from({ length: Number(values.draws) }, (_, index) => Number(values.from) + index);
  const verdicts = await judgeInParallel(seeds);
  const summary = {
    ...summarise(verdicts),
    ...summariseCrowds(verdicts.flatMap(({ crowd }) => crowd ?? [])),
  };
  console.log(tableOf(summary));
  for (const [name, { seeds: missed }] of Object.entries(summary))
    if (missed?.length > 0) console.log(`${name}: seeds ${missed.join(', ')}`);
  if (values.write) await writeSection('population', tableOf(summary), 'pacer.md');
}
