/** How long a key's requests hold their slots, followed as TCP follows round trips. */
export class Durations {
  private mean = 0;
  private deviation = 0;

  /** Few take longer. */
  get longest(): number {
    return this.mean + 3 * this.deviation;
  }

  /** One that was cut short tells something only if it had already taken long. */
  add(time: number, isWhole: boolean): void {
    if (!isWhole && time <= this.mean) return;
    if (this.mean === 0) this.mean = time;
    this.deviation += (Math.abs(time - this.mean) - this.deviation) / 8;
    this.mean += (time - this.mean) / 8;
  }
}
