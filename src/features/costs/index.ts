import type { Link, Outgoing } from '../../kernel/chain/link.js';
import type { Feature } from '../../kernel/feature.js';
import type { Kernel } from '../../kernel/kernel.js';
import { CHARGE, type HttpResponse, passCharge } from '../../kernel/messages/response.js';
import { checkCost, refuse } from '../../kernel/options/checks.js';
import type { Start } from '../../kernel/scheduling/rate-window.js';

declare module '../../kernel/client.js' {
  interface ClientMembers {
    /**
     * Replaces the estimated `cost` of a response's request by the true one, in every rate that still counts it. It takes
     * a response of this client, or of its `fetch`, also after the body has been read.
     */
    settleCost(response: HttpResponse | Response, cost: number): void;
  }
}

declare module '../../kernel/chain/link.js' {
  interface Outgoing {
    /** Settles its cost in a rate that is kept elsewhere. */
    readonly settleElsewhere?: ((cost: number) => void) | undefined;
  }
}

/** What one exchange has taken from the rates. */
interface Charge {
  readonly kernel: Kernel;
  start: Start;
  readonly settleElsewhere: Outgoing['settleElsewhere'];
}

/** `client.settleCost`. Every client has it. */
export const costs: Feature<'costs'> = {
  name: 'costs',
  clientMembers: {
    settleCost(this: object, response: unknown, cost: unknown): void {
      const own = checkCost(cost);
      if (typeof (response as Partial<HttpResponse> | undefined)?.status !== 'number')
        refuse('response', 'a response', response);
      const charge = (response as { [CHARGE]?: Charge })[CHARGE];
      // One from a cache has cost nothing.
      if (!charge) return;
      charge.kernel.scheduler.recharge(charge.start, own);
      charge.start = { ...charge.start, cost: own };
      charge.settleElsewhere?.(own);
    },
  },
  install: ({ scheduler }) => ({ links: [['admitted', noteCharge, () => scheduler.hasRates]] }),
};

const noteCharge: Link = async (request, next, call) => {
  const { kernel, slot } = call;
  const start = { key: slot.lane?.key ?? '', at: slot.takenAt, cost: slot.cost };
  const incoming = await next(request, call);
  const charge: Charge = { kernel, start, settleElsewhere: request.settleElsewhere };
  passCharge({ [CHARGE]: charge }, incoming.response);
  return incoming;
};
