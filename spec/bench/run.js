// npm run bench -- [SCENARIO... | all] [--rounds N] [--only PATTERN] [--write] [--beside OTHER/dist/index.js]
import { resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { machine, table, writeChart, writeRows, writeSection } from './report.js';
import { HEADLINE, scenarios } from './scenarios.js';
import { startServers } from './servers.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    rounds: { type: 'string' },
    only: { type: 'string', default: '' },
    write: { type: 'boolean' },
    beside: { type: 'string' },
  },
});

async function measure({ job, contenders, rounds = 5, slow = [] }) {
  const names = Object.keys(contenders).filter((name) => new RegExp(values.only).test(name));
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < Number(values.rounds ?? rounds); round++) {
    for (const name of names) {
      if (slow.includes(name) && round % 3 !== 0) continue;
      const run = await contenders[name](job);
      if (job.size && !run.unchecked && run.bytes !== run.requests * job.size) {
        throw new Error(`${name} moved ${run.bytes} bytes, not ${run.requests * job.size}`);
      }
      results[name].push({ ...run, round });
    }
  }
  return results;
}

/** The scenario's first contender of ours, beside itself on another build. */
function besideBuild(scenario, build) {
  const [name, ours] = Object.entries(scenario.contenders).find(([each]) =>
    /^multiclient(, each)?$/.test(each),
  );
  const baseline = 'the other build';
  return {
    ...scenario,
    baseline,
    contenders: { [name]: ours, [baseline]: (job) => ours({ ...job, build }) },
  };
}

const servers = await startServers();
try {
  const all = scenarios(servers);
  const names = positionals[0] === 'all' ? Object.keys(all) : positionals.length > 0 ? positionals : HEADLINE;
  const unknown = names.find((name) => !Object.hasOwn(all, name));
  if (unknown) throw new Error(`No scenario "${unknown}"; there are ${Object.keys(all).join(', ')}`);
  console.log(machine());
  if (values.write) await writeSection('machine', machine());
  for (const name of names) {
    const scenario = values.beside ? besideBuild(all[name], resolve(values.beside)) : all[name];
    const results = await measure(scenario);
    const text = table(scenario, results);
    console.log(`\n${name}\n\n${text}`);
    if (values.write && HEADLINE.includes(name)) await writeSection(name, text);
    else if (values.write) await writeRows(name, Object.keys(all), scenario, results);
    if (values.write && name === 'api') writeChart(results);
  }
} finally {
  await servers.stop();
}
