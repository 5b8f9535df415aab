// Runs each draw three ways, and holds `adaptive` to its targets.
import { drawOf, setUp } from './draws.js';
import { simulate } from './simulate.js';

export async function judge(seed, run = (draw, way) => simulate(setUp(draw, way))) {
  const draw = drawOf(seed);
  const { kind, outage, steady, noise } = draw;
  const living = setUp(draw, 'retry').requests.filter(({ path }) => !path.includes('dead')).length;
  const adaptive = await run(draw, 'adaptive');
  const retry = await run(draw, 'retry');
  const told = kind === 'none' || steady ? undefined : await run(draw, 'told');
  const succeeded = adaptive.succeeded.length;
  const verdict = { draw, succeeded, living, byRetry: retry.succeeded.length, time: adaptive.time };

  // Which request meets a random failure, or just misses its caller's patience, differs from run to run.
  const byChance = noise && Math.max(living - retry.succeeded.length, living * noise.share ** 6);
  const luck = noise ? 2 + 3 * Math.sqrt(byChance) : 0;
  verdict.isWorse = succeeded < retry.succeeded.length - luck || adaptive.unfinished > 0;
  if (kind === 'none' && !outage) verdict.slowdown = (adaptive.time - 3000) / retry.time;
  // Only `retry` resends a 500, a 502 or a reset, so six random ones in a row lose a request.
  const unlucky =
    noise && ![429, 503].includes(noise.status) ? Math.ceil(3 * living * noise.share ** 6 - 0.01) : 0;
  if (kind !== 'none' && !steady) verdict.isIncomplete = succeeded < living - unlucky;
  if (told && !outage && told.time >= 20_000) {
    // Beating the told client shows only that it is not perfect.
    verdict.pace = Math.min(succeeded / adaptive.time / (told.succeeded.length / told.time), 1);
    verdict.refusals = adaptive.refused / living;
  }
  if (draw.dead && !outage && !steady) verdict.lingers = adaptive.end > adaptive.time + 60_000;
  if (outage) verdict.lateness = latenessAfter(outage, adaptive, draw);
  return verdict;
}

/** How much later than allowed a request reached the server after an outage, if any was waiting. */
function latenessAfter({ at, time, status }, { sent, succeeded, failed }, { steady, roundTrip }) {
  const end = at + time;
  if (steady && sent.at(-1).at < end) return undefined;
  if (
    !sent.some((each) => each.at >= at && each.at < end) ||
    ![...succeeded, ...failed].some((each) => each.at > end)
  )
    return undefined;
  const first = sent.find((each) => each.at >= end);
  return first && first.at - end - roundTrip - (status === 429 ? 6000 : 3000);
}

export const quantile = (values, share) =>
  values.toSorted((a, b) => a - b)[Math.floor(share * (values.length - 1))];

export function summarise(verdicts) {
  const having = (name) => verdicts.filter((verdict) => verdict[name] !== undefined);
  const seedsOf = (name, isBad) => ({
    of: having(name).length,
    seeds: having(name)
      .filter((verdict) => isBad(verdict[name], verdict))
      .map(({ draw }) => draw.seed),
  });
  const [paces, refusals] = ['pace', 'refusals'].map((name) => having(name).map((verdict) => verdict[name]));
  return {
    worse: seedsOf('isWorse', Boolean),
    slowed: seedsOf('slowdown', (slowdown) => slowdown > 1.25),
    incomplete: seedsOf('isIncomplete', Boolean),
    late: seedsOf('lateness', (lateness) => lateness > 0),
    lingering: seedsOf('lingers', Boolean),
    pace: { of: paces.length, median: quantile(paces, 0.5), worstTenth: quantile(paces, 0.1) },
    refusals: { median: quantile(refusals, 0.5), worstTenth: quantile(refusals, 0.9) },
  };
}
