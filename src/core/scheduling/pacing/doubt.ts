import type { Capacity } from './capacity.js';

/** A surprise fades over about this many exchanges. */
const MEMORY = 200;
/** Limits that stay lifted for this many exchanges were not needed. */
const LIFTED_FOR = 60;
/** The most surprises that one proof outweighs. */
const STRONGEST = 20;

/**
 * Whether the learned limits are real. Chance can look like a limit, and every further random failure then seems to
 * ask for a lower one. So when failures keep coming at a load that should be safe, the limits are lifted. A server
 * that has one soon refuses many in a row. The limits then return, and are doubted less readily.
 */
export class Doubt {
  private surprises = 0;
  private needed = 2;
  /** The highest rate since the last proof. Cuts that nothing proves may not go on without end. */
  private highest = 0;
  private proofs = 0;
  private lifted: { left: number; undo(): void } | undefined = undefined;

  /** A failure has come that the limits should have prevented. */
  onSurprise(): void {
    this.surprises++;
  }

  /** The server has failed too many in a row for chance. */
  onProof(): void {
    if (this.lifted) this.needed *= 2;
    this.lifted?.undo();
    this.lifted = undefined;
    this.surprises = this.highest = 0;
  }

  /** That was a limit, and its run was longer than a proof needs by `excess`. */
  confirm(excess: number): void {
    this.needed += Math.max(Math.min(excess, STRONGEST), this.proofs++ > 0 ? 2 : 0);
  }

  /** Returns whether the limits are to be lifted now. */
  onStart({ rate }: Capacity): boolean {
    if (this.lifted && --this.lifted.left === 0) this.lifted = undefined;
    this.surprises *= 1 - 1 / MEMORY;
    this.highest = Math.max(this.highest, rate?.base ?? 0);
    return (
      this.surprises > this.needed - 0.5 ||
      (this.surprises > 3.5 && (rate?.base ?? Infinity) < 0.3 * this.highest)
    );
  }

  lift(capacity: Capacity): void {
    this.needed *= 1.5;
    this.lifted = { left: LIFTED_FOR, undo: capacity.save() };
    this.surprises = this.highest = 0;
    capacity.forget();
  }
}
