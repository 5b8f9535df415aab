/** How long a key's exchanges take. */
export class Timing {
  /** The longest of late, for failures and for successes. */
  failure = 0;
  success = 0;
  /** What a success takes when it has no other to wait for. */
  private alone = Infinity;

  /** Whether answers had slowed down until they were too slow, as they do when a server queues its requests. */
  get isQueueing(): boolean {
    return this.success > 0.6 * this.failure && Math.min(this.failure, this.success) > 2.2 * this.alone;
  }

  onSuccess(time: number, wasAlone: boolean): void {
    this.success = Math.max(time, 0.95 * this.success);
    if (this.alone === Infinity) this.alone = time;
    else if (wasAlone) this.alone += (time - this.alone) / 8;
  }

  onFailure(time: number): void {
    this.failure = Math.max(time, 0.8 * this.failure);
  }
}
