import { bytesOf } from '../../kernel/body/upload.js';
import type { Link } from '../../kernel/chain/link.js';
import { Failure } from '../../kernel/errors.js';
import type { Feature } from '../../kernel/feature.js';
import { copyHeaders, type HeaderMap, type HeaderValue } from '../../kernel/messages/headers.js';
import { checkFunction } from '../../kernel/options/checks.js';
import { readHeaders } from '../../kernel/options/headers.js';
import type { RequestDefaults, SubmittedRequest } from '../../kernel/types/request.js';
import type { Bytes } from '../../platform.js';
import { CONTROLS, type ExchangeControls } from './exchange-controls.js';

declare module '../../kernel/types/request.js' {
  interface RequestDefaults<Context> {
    /**
     * Runs before each exchange, redirects and retries included, and may change its headers. It replaces the default
     * one, which it can run by calling `inherited`.
     */
    beforeSend?:
      Hook<[outgoing: OutgoingRequest<Context>, inherited: () => Promise<void>], unknown> | undefined;
  }
}

declare module '../../kernel/options/settings.js' {
  interface Settings {
    beforeSend: ((outgoing: OutgoingRequest) => unknown) | undefined;
  }
}

declare module '../../kernel/chain/link.js' {
  interface Outgoing {
    /** A Unix socket to send it through, whatever its origin. */
    readonly socketPath?: string | undefined;
  }
}

/** What `beforeSend` sees of one exchange. */
export interface OutgoingRequest<Context = unknown> {
  /** The request that this exchange belongs to. */
  readonly request: SubmittedRequest<Context>;
  /** Where this exchange goes. After a redirect it may be another origin: check before adding credentials. */
  readonly url: string;
  /** In upper case. */
  readonly method: string;
  /** With lower-case names. Changes apply to this exchange alone. */
  headers: Record<string, HeaderValue>;
  /** The bytes that are sent, to be read and not changed. Undefined if there are none, or they are streamed. */
  readonly body?: Bytes | undefined;
}

/** The `beforeSend` option. Every client has it. */
export const beforeSend: Feature<'beforeSend'> = {
  name: 'beforeSend',
  options: {
    shared: {
      beforeSend(settings, value) {
        const hook = checkFunction<NonNullable<RequestDefaults['beforeSend']>>('beforeSend', value);
        const inherited = settings.beforeSend;
        settings.beforeSend = (outgoing) =>
          hook(outgoing, async () => {
            await inherited?.(outgoing);
          });
      },
    },
  },
  install: () => ({
    defaults: { beforeSend: undefined },
    links: [['sign', runHook, (settings) => settings.beforeSend]],
  }),
};

/** Runs the `beforeSend` hook, and sends the headers that it leaves. */
const runHook: Link = async (request, next, call) => {
  const { handle, target, stopped } = call;
  if (stopped) throw stopped;
  let { socketPath } = request;
  const outgoing: OutgoingRequest = {
    request: handle.request,
    url: request.href,
    method: request.method,
    headers: copyHeaders(request.headers),
    body: bytesOf(request.upload, request.payload),
  };
  const controls: ExchangeControls = {
    useSocket: (path) => (socketPath = path),
    nameFileBy: (nameOf) => target?.nameBy?.(nameOf),
    checkFileBy: (integrity) => target?.checkBy?.(integrity),
  };
  Object.defineProperty(outgoing, CONTROLS, { value: controls });

  const spellings = { ...request.spellings };
  let headers: HeaderMap;
  try {
    await call.wait(request.settings.beforeSend!(outgoing));
    headers = readHeaders(outgoing.headers, spellings);
  } catch (error) {
    throw Failure.from(error, 'HOOK_FAILED', 'beforeSend failed');
  }
  const hooked: HeaderMap = {};
  for (const name in { ...request.headers, ...headers })
    if (String(headers[name]) !== String(request.headers[name])) hooked[name] = headers[name];
  return next({ ...request, headers, hooked, spellings, socketPath }, call);
};
