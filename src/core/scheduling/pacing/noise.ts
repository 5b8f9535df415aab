import type { Capacity } from './capacity.js';
import type { Sample } from './sample.js';

/** A run of failures counts once chance would bring it this rarely. */
const RARELY = 0.0005;
/** Until a trial has told, a server that has shown no limit may fail this share of requests for other reasons. */
const USUAL_NOISE = { least: 0.15, most: 0.3 };
/** The same once it has said "too many", or has shown a limit. */
const LIKELY_NOISE = { least: 0.02, most: 0.07 };
/** The share is taken over about this many exchanges. */
const MEMORY = 300;
/** A smaller share is not worth a trial, and neither are fewer failures or exchanges. */
const WORTH_A_TRIAL = { share: 0.03, failures: 4, exchanges: 20 };
/** How many failures a trial is expected to see if the load is not their cause, and how many it takes for proof. */
const EXPECTED_FAILURES = 8;
const TOO_MANY = 3;

interface Spell {
  readonly first: Sample;
  readonly accepted: number;
}

interface Trial extends Spell {
  readonly length: number;
  /** The rate that it has set, if any, and the one that the first of its steps would have. */
  readonly rate: number;
  readonly firstRate: number;
  /** How often the load may yet be lowered further. */
  readonly steps: number;
  failures: number;
  readonly undo: () => void;
}

/**
 * The share of a server's failures that has nothing to do with load. To find it, a trial lowers the load to less than
 * the server accepts. If the failures stop, the lower load stays. If they go on, they are noise, and the cut is undone.
 */
export class Noise {
  /** Whether the server has said "too many", or has shown a limit. */
  isLimitLikely = false;
  private seen = 0;
  private failures = 0;
  private isProven = false;
  /** The highest share that fits what the last trial saw. Failures beyond it come from the load after all. */
  private ceiling = 0;
  private trial: Trial | undefined = undefined;
  private spell: Spell | undefined = undefined;
  private forgottenAt = -Infinity;
  private notBefore = 0;
  /** For the latest failures. */
  private caps: number[] = [];

  get isOnTrial(): boolean {
    return this.trial !== undefined;
  }

  /** The share that a trial has failed to lower, as it now stands. */
  get proven(): number {
    return this.isProven ? Math.min(this.observed, this.ceiling) : 0;
  }

  private get observed(): number {
    return Math.min(this.failures / (this.seen + 5), 0.6);
  }

  /** How many failures in a row are too many for chance. So many of them have been counted already. */
  tellingRun(isRefusal: boolean, counted: number, isAfterOutage: boolean): number {
    if (isAfterOutage && !this.isProven) return isRefusal ? 1 : this.isLimitLikely ? 2 : 3;
    const before = this.trial ? this.failures : Math.max(this.failures - counted, 0);
    if (isRefusal && !this.isProven && !this.trial && before < 0.5) return 1;
    const least = (this.isLimitLikely ? LIKELY_NOISE : USUAL_NOISE).least;
    const share = this.toleratedOf((this.observed * before) / this.failures || 0);
    return Math.ceil(Math.log(RARELY) / Math.log(Math.max(share, least)) - 0.1);
  }

  /** Counts an exchange that starts at a load that we take to be safe. One that keeps failing may be a dead URL. */
  count(sample: Sample): void {
    if (this.trial || sample.failures > 0) return;
    sample.isCounted = true;
    this.seen = this.seen * (1 - 1 / MEMORY) + 1;
    this.failures *= 1 - 1 / MEMORY;
  }

  /** An exchange has turned out to say nothing. */
  uncount(sample: Sample): void {
    if (sample.isCounted) this.seen = Math.max(this.seen - 1, 0);
  }

  /** `cap` is set if a limit on requests at once would explain it. */
  onFailure(sample: Sample, cap: number | undefined): void {
    this.caps = [...this.caps.slice(-4), cap ?? Infinity];
    if (sample.isCounted) this.failures++;
    else if (this.trial && sample.failures < 2 && sample.number >= this.trial.first.number)
      this.trial.failures++;
  }

  /** So many failures were an outage. If that has shown a limit, those before it were probably no noise either. */
  discount(failures: number): void {
    this.failures = this.isLimitLikely && !this.isProven ? 0 : Math.max(this.failures - failures, 0);
  }

  /** The limits were forgotten as noise, and a real one has shown itself at once. The noise is then in question again. */
  onLimit(sample: Sample): void {
    if (sample.number - this.forgottenAt < 60) [this.isProven, this.failures] = [false, 0];
  }

  /** A trial that an outage has cut short proves nothing. */
  endTrial(): void {
    this.trial?.undo();
    this.trial = this.spell = undefined;
  }

  /** A trial makes callers wait, so it is given up when they do. */
  postponeTrial(number: number): void {
    if (!this.trial) return;
    this.endTrial();
    this.notBefore = 2 * number + 100;
  }

  /** Begins or ends a trial. `unheard` exchanges may yet fail, and a success takes `latency`. */
  onStart(sample: Sample, capacity: Capacity, unheard: number, latency: number): void {
    const { trial, isLimitLikely, observed } = this;
    const { number, startedAt } = sample;
    if (trial) {
      if (trial.failures >= TOO_MANY) this.onTrialFailed(trial, sample, capacity);
      else if (number >= trial.first.number + trial.length + unheard) {
        [this.seen, this.failures, this.isProven] = [trial.length, trial.failures, false];
        this.isLimitLikely ||= trial.failures === 0;
        this.trial = this.spell = undefined;
      }
      return;
    }
    if (this.isProven && observed > 1.3 * this.ceiling) [this.isProven, this.notBefore] = [false, 0];
    const spell = (this.spell ??= { first: sample, accepted: capacity.accepted });
    const leastShare = WORTH_A_TRIAL.share / (capacity.rate && !this.isProven ? 3 : 1);
    if (observed < leastShare || this.failures < WORTH_A_TRIAL.failures || capacity.isTesting) return;
    const isUrgent = (isLimitLikely || observed > USUAL_NOISE.most) && !this.isProven;
    // Requests that start in waves show their rate only over several of them.
    const leastTime = isUrgent ? latency : Math.max(5 * latency, 2000);
    const leastNumber = Math.max(this.notBefore, spell.first.number + WORTH_A_TRIAL.exchanges);
    if (number < leastNumber || startedAt - spell.first.startedAt <= leastTime) return;
    const base = capacity.rate?.base;
    const accepted = 0.9 * acceptedRate(spell, sample, capacity);
    const isBound = base !== undefined && base < 2.5 * accepted;
    const rate = isBound ? Math.min(Math.max(accepted, 0.6 * base), 0.9 * base) : accepted;
    this.begin(sample, capacity, rate, isUrgent ? 4 : 1, capacity.save());
  }

  private toleratedOf(share: number): number {
    if (this.trial) return share;
    if (this.isProven) return Math.min(share, this.ceiling);
    return Math.min(share, (this.isLimitLikely ? LIKELY_NOISE : USUAL_NOISE).most);
  }

  private begin(first: Sample, capacity: Capacity, rate: number, steps: number, undo: () => void): void {
    const cap = this.caps.toSorted((a, b) => a - b)[this.caps.length >> 1];
    // Fewer at once is tried first and alone, since an even pace still collides at such a limit.
    const isCapFirst = cap !== undefined && cap < Infinity && (steps > 2 || !this.trial);
    if (isCapFirst)
      capacity.lowerTo(
        undefined,
        Math.min(cap, Math.floor(0.85 * Math.min(capacity.concurrency, 2 * cap))),
        first.startedAt,
      );
    else capacity.lowerTo(rate, cap, first.startedAt);
    const length = EXPECTED_FAILURES / this.observed;
    this.trial = {
      first,
      accepted: capacity.accepted,
      firstRate: this.trial?.firstRate ?? rate,
      rate: isCapFirst ? Infinity : rate,
      length,
      steps,
      failures: 0,
      undo,
    };
    this.caps = [];
  }

  private onTrialFailed(trial: Trial, sample: Sample, capacity: Capacity): void {
    // The rate of the first may have been too high, as a burst had passed. Few servers fail half their requests by chance.
    const isHeavy = sample.number - trial.first.number < 2.5 * trial.failures;
    const hasLoweredRate = trial.rate < Infinity;
    if (trial.steps > 0 && (isHeavy || !hasLoweredRate || trial.steps > 3)) {
      const accepted = 0.85 * acceptedRate(trial, sample, capacity);
      const rate = hasLoweredRate
        ? Math.min(Math.max(accepted, 0.5 * trial.rate), 0.75 * trial.rate)
        : Math.max(accepted, 0.5 * trial.firstRate);
      return this.begin(sample, capacity, rate, trial.steps - 1, trial.undo);
    }
    trial.undo();
    // What was learned while the noise was taken for a limit is worth nothing.
    if (!this.isProven && (capacity.rate ?? capacity.cap)) this.forgottenAt = sample.number;
    if (!this.isProven) capacity.forget();
    this.isProven = true;
    this.ceiling = Math.min(
      Math.max(EXPECTED_FAILURES / (sample.number - trial.first.number), 1.3 * this.observed),
      0.35,
    );
    this.notBefore = 3 * sample.number + 100;
    this.trial = this.spell = undefined;
  }
}

function acceptedRate({ first, accepted }: Spell, { startedAt }: Sample, capacity: Capacity): number {
  return Math.max(capacity.accepted - accepted, capacity.meanCost) / Math.max(startedAt - first.startedAt, 1);
}
