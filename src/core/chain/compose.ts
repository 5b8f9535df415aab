import type { ClientParts } from '../backend.js';
import { admit } from '../links/admission.js';
import { beforeSend } from '../links/before-send.js';
import { breakCircuit } from '../links/breaker.js';
import { hedge } from '../links/hedge.js';
import { intercept } from '../links/interceptors.js';
import { prepare } from '../links/prepare.js';
import { followRedirects } from '../links/redirects.js';
import { resendRefused } from '../links/refusals.js';
import { resendLost } from '../links/resend.js';
import { retry } from '../links/retries.js';
import { answerRefused } from '../links/shared-refusal.js';
import { addToken, renewToken } from '../links/token.js';
import { SAFE_METHODS } from '../messages/methods.js';
import type { ClientSettings } from '../options/client-settings.js';
import { methodOf } from '../options/request.js';
import type { Settings } from '../options/settings.js';
import { isMerging, isRead, merge } from '../sharing/merge.js';
import { noteWrite } from '../sharing/writes.js';
import type { Services } from './call.js';
import type { ChainEntry, Send } from './link.js';

const ALWAYS = (): boolean => true;

/** Whether a request has a link that must run before it waits for a slot. Any other stays a small record until then. */
export function entersEarly(settings: Settings): boolean {
  const { interceptors, dedupe, usesCache } = settings;
  return (
    interceptors !== undefined || ((usesCache || dedupe === true) && isRead(methodOf(settings), settings))
  );
}

/** Builds a client's chains, each with only the links that a request needs, and each only once. */
export class Chains {
  private readonly client: ClientSettings;
  private readonly transport: Send;
  private readonly entries: ChainEntry[];
  /** By a bit for each entry. */
  private readonly composed = new Map<number, Send>();

  constructor({ settings: client, defaults, transport, cache }: ClientParts, services: Services) {
    const { links } = defaults.backend;
    const entries: (ChainEntry | undefined)[] = [
      [intercept, (settings) => settings.interceptors],
      [retry, (settings) => settings.retry],
      [followRedirects, (settings) => settings.maxRedirects > 0 || settings.refuseRedirects],
      [noteWrite, (settings) => !SAFE_METHODS.has(methodOf(settings)) || settings.interceptors],
      cache?.(services),
      // A cache merges its own requests.
      [merge, (settings) => isMerging(settings) && !(cache && settings.usesCache)],
      links.restartDownload,
      [renewToken, (settings) => typeof settings.auth === 'function'],
      [resendRefused, (_settings, { adaptive }) => adaptive],
      [breakCircuit, (_settings, { breaker }) => breaker],
      [admit, ALWAYS],
      // From here on, the request holds a slot.
      [answerRefused, (_settings, { adaptive }) => adaptive],
      [resendLost, ALWAYS],
      [hedge, (settings) => settings.hedgeAfter < Infinity],
      links.resumeDownload,
      [prepare, ALWAYS],
      [addToken, (settings) => typeof settings.auth === 'function'],
      links.cookies,
      // Last, so that it can sign what is really sent.
      [beforeSend, (settings) => settings.beforeSend],
    ];
    this.client = client;
    this.transport = transport.send;
    this.entries = entries.filter((entry) => entry !== undefined);
  }

  for(settings: Settings): Send {
    const { entries, client } = this;
    let needed = 0;
    for (let index = 0; index < entries.length; index++) {
      if (entries[index]![1](settings, client)) needed |= 1 << index;
    }
    let chain = this.composed.get(needed);
    if (!chain) this.composed.set(needed, (chain = this.compose(needed)));
    return chain;
  }

  private compose(needed: number): Send {
    return this.entries
      .filter((_entry, index) => needed & (1 << index))
      .reduceRight<Send>(
        (next, [link]) =>
          (request, call) =>
            link(request, next, call),
        this.transport,
      );
  }
}
