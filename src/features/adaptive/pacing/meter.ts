import type { Sample } from './sample.js';

/** Fewer accepted requests than this are too rough a measure of a rate. More is surer, and follows changes later. */
export const FEW = 8;
/** An outage that is longer than this may be a ban, or the rest of a window. */
export const LONG = 900;
/** The shortest window that servers count in. */
const SHORTEST_WINDOW = 1000;
/** A first measure is spread over at least this long, because most of what it saw was a burst. */
const SHORTEST_MEASURE = 250;
/** Only this share counts of a spell that began with a full allowance. More risks a ban, and less is slow. */
const OF_BURST = 0.7;
/** Means are over about so many exchanges, and a measure over so many marks at most. More is steadier, and slower. */
const MEMORY = { costs: 8, gaps: 16, marks: 8 };
/** What a free request, and a gap of nothing, count as. Others are divided by them. */
const TINY = 0.01;

/** A spell in which the server accepted requests, and the outage that ended it. */
export interface Spell {
  readonly count: number;
  readonly openFor: number;
  readonly closedFor: number;
}

/** A moment at which the server's allowance had run out, or had just been renewed. */
interface Mark {
  readonly time: number;
  /** The number of the last exchange before it, and the cost of all up to that one that have not failed. */
  readonly number: number;
  accepted: number;
  readonly spell: Spell;
}

const NO_SPELL: Spell = { count: 0, openFor: 0, closedFor: 0 };

/**
 * Measures the rate that a server accepts, in cost for each millisecond. It measures between the moments at which the
 * allowance ran out, so that a burst which the server had saved up does not count.
 */
export class Meter {
  meanCost = 1;
  /** Whether no limit rests on its marks. The server may then have had a burst to spend. */
  isNew = true;
  private marks: readonly Mark[];
  /** The cost of the exchanges that have started and not failed. */
  private accepted = 0;
  /** Time in which we had nothing to send, which says nothing about the server. */
  private idle = 0;
  private last: Pick<Sample, 'number' | 'startedAt' | 'cost'>;
  private meanGap = 0;

  constructor(now: number) {
    this.last = { number: 0, startedAt: now, cost: 1 };
    this.marks = [{ time: now, number: 0, accepted: 0, spell: NO_SPELL }];
  }

  /** The rate at which the latest exchanges have started. */
  get sentRate(): number {
    return this.meanCost / Math.max(this.meanGap, TINY);
  }

  /** What the latest start has cost, or the mean if that is less. */
  get lastCost(): number {
    return Math.min(this.last.cost, this.meanCost);
  }

  get lastSpell(): Spell {
    return this.marks.at(-1)!.spell;
  }

  onStart(sample: Sample): void {
    this.accepted += sample.cost;
    this.meanCost += (Math.max(sample.cost, TINY) - this.meanCost) / Math.min(sample.number, MEMORY.costs);
    this.meanGap += (sample.startedAt - this.last.startedAt - this.meanGap) / MEMORY.gaps;
    this.last = sample;
  }

  onNoSuccess({ cost, number }: Sample): void {
    this.accepted -= cost;
    for (const mark of this.marks) if (number <= mark.number) mark.accepted -= cost;
  }

  skip(time: number): void {
    this.idle += time;
  }

  /** The spell since the last mark, if an outage ran from `since` to `until`. */
  spellEndedBy(since: number, until: number): Spell {
    const last = this.marks.at(-1)!;
    const openFor = Math.max(since - this.idle - last.time, 0);
    return { count: this.countSince(last) - 1, openFor, closedFor: until - since };
  }

  /** What the server has accepted of late, outages included. */
  average(now: number): number {
    const { marks, meanCost } = this;
    const from = marks.findLast((mark) => this.countSince(mark) > FEW) ?? marks[0]!;
    const accepted = Math.max(this.accepted - from.accepted - meanCost, meanCost);
    const shortest = this.isNew && accepted < FEW * meanCost ? SHORTEST_MEASURE : 1;
    return accepted / Math.max(now - this.idle - from.time, shortest);
  }

  /** What it accepted until an outage began, over several spells if the last was short. `known` is the rate in force. */
  before({ count, openFor }: Spell, since: number, known: number | undefined): number {
    const [oldest] = this.marks as [Mark];
    if (count >= FEW || this.isNew) return (count * this.meanCost) / Math.max(openFor, SHORTEST_WINDOW);
    if (known && oldest.spell.closedFor > LONG) return known;
    const accepted = this.countSince(oldest) + OF_BURST * oldest.spell.count;
    const time = Math.max(since - this.idle - oldest.time, SHORTEST_WINDOW);
    return Math.min((accepted * this.meanCost) / time, known ?? Infinity);
  }

  /** Whether a first measure would rest on only a handful of requests. */
  isGuess(now: number): boolean {
    const isBrief = now - this.marks[0]!.time < SHORTEST_MEASURE;
    return this.isNew && this.accepted < (isBrief ? FEW : FEW / 2) * this.meanCost;
  }

  /** With `isFresh`, no later measure reaches back past it. */
  mark(now: number, isFresh: boolean, spell = NO_SPELL): void {
    // The exchange that shows that the server is back belongs to what follows.
    const probes = spell.closedFor > 0 ? 1 : 0;
    const number = this.last.number - probes;
    const mark = { time: now - this.idle, number, accepted: this.accepted - probes * this.meanCost, spell };
    this.marks = isFresh ? [mark] : [...this.marks, mark].slice(-MEMORY.marks);
    this.isNew = false;
  }

  private countSince(mark: Mark): number {
    return (this.accepted - mark.accepted) / this.meanCost;
  }
}
