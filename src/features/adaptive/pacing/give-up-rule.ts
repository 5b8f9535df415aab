import type { Load } from './load.js';
import type { Failing } from './sample.js';

/** A request that fails this often, while the exchanges around it succeed, fails for its own sake. */
const MOST_STRIKES = 7;
/** Fewer are enough after this long, since at a slow pace its tries are far apart. */
const LONGEST_SUSPICION = 12_000;
const LEAST_STRIKES = 5;
const FIRST_BACKOFF = 100;
/** For this long after a dead URL, a request that gets the same status is taken for another. */
const DEAD_REMEMBERED = 10_000;

/** Whether one request is still worth resending. It is not, if it keeps failing while others succeed. */
export class GiveUpRule {
  failures = 0;
  private strikes = 0;
  private firstStrikeAt = 0;
  /** How often a later request has succeeded between two of its failures. */
  private timesPassed = 0;
  /** Its last exchange. */
  private last: { load: Load; number: number } | undefined;
  private isLost = false;

  /** Whether it has failed for its own sake. A wait that the server then names holds no one else. */
  get isSuspect(): boolean {
    return this.strikes > 0;
  }

  /** How long it lets others go first before it joins the queue again. Undefined if it is to be given up. */
  get backoff(): number | undefined {
    if (this.isLost) return undefined;
    return this.strikes < 2 ? 0 : FIRST_BACKOFF * 2 ** (this.strikes - 2);
  }

  /** Counts the failure of this exchange. Returns whether it says more about the request than about its key. */
  onFailure(load: Load, number: number, failing: Omit<Failing, 'hold'>, now: number): boolean {
    const { last } = this;
    const { status } = failing;
    this.failures++;
    this.last = { load, number };
    if (last?.load !== load) return false;
    const wasPassed = load.lastAccepted > last.number;
    if (wasPassed) this.timesPassed++;
    // Near a limit, a healthy request too can be unlucky several times.
    const isPassedOften =
      status === load.learner.outageStatus
        ? this.timesPassed >= MOST_STRIKES && !load.isDown
        : this.timesPassed >= 3;
    const isStrike =
      (wasPassed && isPassedOften) ||
      (load.learner.evidence.failedAlone(last.number, number) ??
        this.looksDead(load, failing, wasPassed, now));
    if (!isStrike) return false;
    if (this.strikes++ === 0) this.firstStrikeAt = now;
    if (this.strikes >= 4 && wasPassed) load.dead = { status, at: now };
    this.isLost ||=
      this.strikes >= (now - this.firstStrikeAt > LONGEST_SUSPICION ? LEAST_STRIKES : MOST_STRIKES);
    return true;
  }

  /** A spent quota explains its last failure, so the next one is not held against it. */
  forgive(): void {
    this.last = undefined;
  }

  /** Judges by its history alone. At the end of a batch, there are no first tries around its failures to go by. */
  private looksDead(
    load: Load,
    { status, isRefusal }: Omit<Failing, 'hold'>,
    wasPassed: boolean,
    now: number,
  ): boolean {
    const { isDown, dead, learner } = load;
    const isLikeDeadOnes = status === dead?.status && now - dead.at < DEAD_REMEMBERED;
    if (this.strikes > (isRefusal && !isLikeDeadOnes ? 1 : 0)) return true;
    if (status === learner.outageStatus) return false;
    return (
      isLikeDeadOnes ||
      this.timesPassed >= 2 ||
      (!isDown && !learner.capacity.isKnown && (wasPassed || this.strikes > 0))
    );
  }
}
