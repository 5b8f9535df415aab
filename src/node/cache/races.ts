import type { Call } from '../../kernel/chain/call.js';
import type { Outgoing } from '../../kernel/chain/link.js';

/** How many answers are remembered for one key. It has no more variants than that. */
const MOST_ANSWERS = 8;

/** A head that the server has given, whether or not it can be stored. */
export interface Answer {
  readonly request: Outgoing;
  readonly sentAt: number;
}

/** The reads of one key that overlap. */
class Race {
  readers = 0;
  readonly answers: Answer[] = [];

  add(answer: Answer): void {
    if (this.readers > 1 && this.answers.push(answer) > MOST_ANSWERS) this.answers.shift();
  }
}

/** Tells a slow read that a later one has been answered. That may have left no entry to compare with, as after a 404. */
export class Races {
  private readonly byKey = new Map<string, Race>();

  /** The call takes part until it stops. */
  enter(key: string, call: Call): Race {
    const race = this.byKey.get(key) ?? new Race();
    call.add({ stop: () => --race.readers === 0 && this.byKey.delete(key) });
    race.readers++;
    this.byKey.set(key, race);
    return race;
  }
}
