import type { Load } from './load.js';
import type { Failing } from './sample.js';

/** A request is given up at so many strikes. Fewer loses unlucky requests, and more lets dead URLs linger. */
const MOST_STRIKES = 7;
/** Fewer are enough after this long, since at a slow pace its tries are far apart. */
const OLD_SUSPECT = { time: 12_000, strikes: 5 };
/** Once others have passed it so often, each failure is a strike. Near a limit, a healthy request too can be unlucky. */
const PASSED = { atLimit: 7, otherwise: 3 };
/** From its second strike, it lets others go first for this long, and then twice as long each time. */
const FIRST_BACKOFF = 100;
/** For this long after a request has had so many strikes, one that gets the same status is taken for another. */
const DEAD = { time: 10_000, strikes: 4 };

/** What a key's requests know of each other's failures. */
export class DeadUrls {
  private status: number | undefined = undefined;
  private seenAt = 0;

  note(status: number, now: number): void {
    this.status = status;
    this.seenAt = now;
  }

  have(status: number, now: number): boolean {
    return status === this.status && now - this.seenAt < DEAD.time;
  }
}

/** Whether one request is still worth resending. A failure is a strike against it if others succeed meanwhile. */
export class GiveUpRule {
  failures = 0;
  private strikes = 0;
  private firstStrikeAt = 0;
  /** How often a later request has succeeded between two of its failures. */
  private timesPassed = 0;
  /** Its last exchange. */
  private last: { load: Load; number: number } | undefined;
  private isLost = false;

  /** How long it waits before it joins the queue again, if the server has named `hold`. Undefined if it is given up. */
  backoff(hold: number): number | undefined {
    const { strikes } = this;
    if (this.isLost) return undefined;
    // A wait that the server names for a suspect holds no one else, so the suspect sits it out alone.
    return strikes === 0 ? 0 : hold + (strikes === 1 ? 0 : FIRST_BACKOFF * 2 ** (strikes - 2));
  }

  /** Counts the failure of this exchange. Returns whether it says more about the request than about its key. */
  onFailure(load: Load, dead: DeadUrls, number: number, failing: Failing, now: number): boolean {
    const { last } = this;
    const { status, isRefusal } = failing;
    this.failures++;
    this.last = { load, number };
    if (last?.load !== load) return false;
    const wasPassed = load.lastAccepted > last.number;
    if (wasPassed) this.timesPassed++;
    const isPassedOften =
      status === load.learner.outageStatus
        ? this.timesPassed >= PASSED.atLimit && !load.isDown
        : this.timesPassed >= PASSED.otherwise;
    const isStrike =
      (wasPassed && isPassedOften) ||
      (load.learner.evidence.failedAlone(last.number, number) ??
        this.looksDead(load, status, isRefusal, dead.have(status, now), wasPassed));
    if (!isStrike) return false;
    if (this.strikes++ === 0) this.firstStrikeAt = now;
    if (this.strikes >= DEAD.strikes && wasPassed) dead.note(status, now);
    const isOld = now - this.firstStrikeAt > OLD_SUSPECT.time;
    this.isLost ||= this.strikes >= (isOld ? OLD_SUSPECT.strikes : MOST_STRIKES);
    return true;
  }

  /** A spent quota explains its last failure, so the next one is not held against it. */
  forgive(): void {
    this.last = undefined;
  }

  /** Judges by its history alone. At the end of a batch, there are no first tries around its failures to go by. */
  private looksDead(
    load: Load,
    status: number,
    isRefusal: boolean,
    isLikeDead: boolean,
    wasPassed: boolean,
  ): boolean {
    const { isDown, learner } = load;
    if (this.strikes > (isRefusal && !isLikeDead ? 1 : 0)) return true;
    if (status === learner.outageStatus) return false;
    const hasNoExcuse = !isDown && !learner.capacity.isKnown;
    return isLikeDead || this.timesPassed >= 2 || (hasNoExcuse && (wasPassed || this.strikes > 0));
  }
}
