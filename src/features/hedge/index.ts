import type { Call } from '../../kernel/chain/call.js';
import { isResendable, limitKeyOf, type Link } from '../../kernel/chain/link.js';
import type { Feature } from '../../kernel/feature.js';
import { checkTimeout } from '../../kernel/options/checks.js';
import { PlainJob } from '../../kernel/scheduling/job.js';
import { Health, SentAlone } from '../health/index.js';

declare module '../../kernel/types/request.js' {
  interface RequestDefaults<Context> {
    /** Send an idempotent request a second time if it has no response by then and a slot is free. 0: never. */
    hedgeAfter?: number | undefined;
  }
}

declare module '../../kernel/options/settings.js' {
  interface Settings {
    hedgeAfter: number;
  }
}

/** The `hedgeAfter` option. */
export const hedge: Feature<'hedge'> = {
  name: 'hedge',
  options: {
    shared: {
      hedgeAfter(settings, value) {
        settings.hedgeAfter = checkTimeout('hedgeAfter', value);
        settings.mayRepeat ||= settings.hedgeAfter < Infinity;
      },
    },
  },
  install: () => ({
    defaults: { hedgeAfter: Infinity },
    links: [['race', sendTwice, (settings) => settings.hedgeAfter < Infinity]],
  }),
};

/**
 * Sends a request a second time if it has no response after `hedgeAfter`, and takes the first answer. It stands
 * after admission, because the wait in the queue must not count, and a hedge that has to queue is of no use.
 */
const sendTwice: Link = (request, next, call) => {
  if (request.history.length > 0 || !isResendable(request)) return next(request, call);
  const { clock, scheduler, reporter } = call.kernel;
  const racers = new Set<Call>();
  // Both go to one host, so their slots are alike, and whichever goes on keeps the request's.
  const secondSlot = new PlainJob(call.slot.priority, call.slot.order, call.slot.cost);

  return new Promise((resolve, reject) => {
    const endRace = (winner: Call): void => {
      clock.clear(alarm);
      scheduler.release(secondSlot);
      scheduler.advanceSoon();
      for (const racer of racers) {
        if (racer === winner) continue;
        racers.delete(racer);
        racer.stop(new DOMException('another attempt answered first', 'AbortError'));
      }
      winner.keepStats();
      call.remove(race);
    };
    const send = async (): Promise<void> => {
      const racer = call.forkToRace();
      racers.add(racer);
      try {
        const incoming = await next(request, racer);
        if (!racers.has(racer)) return;
        endRace(racer);
        resolve(incoming);
      } catch (error) {
        if (!racers.has(racer)) return;
        const rival = [...racers].find((each) => each !== racer);
        endRace(rival ?? racer);
        if (!rival) reject(error);
      }
    };
    const sendSecond = (): void => {
      const key = limitKeyOf(request);
      if (
        call.findState(SentAlone) ||
        !scheduler.hasRoom(key, secondSlot.cost, request.href, request.method) ||
        call.kernel.stateOf(Health).pacing?.takeSpare(key) === false
      )
        return;
      secondSlot.href = request.href;
      secondSlot.method = request.method;
      scheduler.seize(secondSlot, key);
      reporter.log?.(call.handle, 'hedging');
      call.stats.attempts++;
      void send();
    };
    const race = call.add({ stop: () => endRace([...racers][0]!) });
    const alarm = clock.set(clock.now() + request.settings.hedgeAfter, {
      wake: () => call.handle.runInAsyncScope(sendSecond),
    });
    void send();
  });
};
