import type { Settings } from '../options/settings.js';
import { bearerToken } from '../links/token.js';
import { beforeSendHook } from '../links/before-send.js';
import { cookies } from '../../node/cookies.js';
import { downloadRestart } from '../../node/files/resume-link.js';
import { pacing } from '../links/refusals.js';
import type { Policy, Services } from './policy.js';
import { redirects } from '../links/redirects.js';

/**
 * The order in which policies prepare a request and see its response. The first to ask for a follow-up gets it.
 * So `pacing`, which must see every response, is first. `beforeSend` is the last to prepare, so that it can sign what is really sent.
 */
const POLICIES: readonly Policy[] = [
  pacing,
  bearerToken,
  cookies,
  redirects,
  downloadRestart,
  beforeSendHook,
];

export function policiesFor(settings: Settings, services: Services): Policy[] {
  return POLICIES.filter((policy) => policy.appliesTo(settings, services));
}
