/** The longest time fades by this with each success, and each failure. Higher is safer, and slower to follow. */
const FADE = { success: 0.95, failure: 0.8 };
/** The time without a queue is a mean over about so many exchanges. */
const MEAN_OF = 8;
/** There is a queue if successes take this share of a failure's time, and both so many times what one takes alone. */
const QUEUE = { ofFailure: 0.6, ofAlone: 2.2 };

/** How long a key's exchanges take. */
export class Timing {
  /** The longest of late, for failures and for successes. */
  failure = 0;
  success = 0;
  /** What a success takes when it has no other to wait for. */
  private alone = Infinity;

  /** Whether answers had slowed down until they were too slow, as they do when a server queues its requests. */
  get isQueueing(): boolean {
    const { success, failure, alone } = this;
    return success > QUEUE.ofFailure * failure && Math.min(failure, success) > QUEUE.ofAlone * alone;
  }

  onSuccess(time: number, wasAlone: boolean): void {
    this.success = Math.max(time, FADE.success * this.success);
    if (this.alone === Infinity) this.alone = time;
    else if (wasAlone) this.alone += (time - this.alone) / MEAN_OF;
  }

  onFailure(time: number): void {
    this.failure = Math.max(time, FADE.failure * this.failure);
  }
}
