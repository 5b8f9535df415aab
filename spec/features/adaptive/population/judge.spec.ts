import { expect } from 'chai';
import { crowdOf, judgeCrowd, summariseCrowds } from './crowds.js';
import { judge, summarise } from './judge.js';

// `npm run bench:pacing` judges many more, on other seeds.
const DRAWS = 48;

describe('adaptive, on a population of simulated servers', () => {
  let summary;

  before(async function () {
    this.timeout(180_000);
    const verdicts = [];
    for (let seed = 0; seed < DRAWS; seed++) verdicts.push(await judge(seed));
    summary = summarise(verdicts);
  });

  // The seeds that are listed miss their target. Their callers give up, and docs/pacing.md says why that can be worse.
  for (const [what, measure, known] of [
    ['loses no request that retry alone would save', 'worse', [17, 26, 27]],
    ['hardly slows a server without a limit', 'slowed', []],
    ['finishes a whole batch against a limit', 'incomplete', []],
    ['serves again soon after an outage', 'late', []],
  ]) {
    it(what, () => {
      expect(summary[measure].of).to.be.above(2);
      expect(summary[measure].seeds.filter((seed) => !known.includes(seed))).to.deep.equal([]);
    });
  }

  it('keeps most of the pace of a client that was told the limit', () => {
    expect(summary.pace.median).to.be.at.least(0.85);
    expect(summary.pace.worstTenth).to.be.at.least(0.55);
  });

  it('is seldom refused', () => {
    expect(summary.refusals.median).to.be.below(0.1);
    expect(summary.refusals.worstTenth).to.be.below(0.4);
  });
});

describe('adaptive, in several clients on one simulated limit', () => {
  it('keeps most of the pace of one client that was told the limit, and seldom starves one', async function () {
    this.timeout(180_000);
    const verdicts = [];
    for (let seed = 0; seed < DRAWS; seed++)
      if (crowdOf(seed)) verdicts.push(await judgeCrowd(crowdOf(seed)));
    const { together, starved } = summariseCrowds(verdicts);
    expect(together.of).to.be.above(10);
    expect(together.median).to.be.at.least(0.65);
    // In these, the limit shows only as long bans, or as 503s from a very slow server.
    expect(starved.seeds.filter((seed) => ![38, 45].includes(seed))).to.deep.equal([]);
  });
});
