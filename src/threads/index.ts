import dns, { type LookupAddress, type LookupOptions } from 'node:dns';
import type { LookupFunction } from 'node:net';
import { MessageChannel, MessagePort } from 'node:worker_threads';
import type { CookieJarLike } from '../index.js';
import { answerOn, askOn } from './channel.js';

/** What one thread lends to others. */
export interface Shared {
  /** A tough-cookie `CookieJar`. */
  cookieJar: CookieJarLike;
  /** A lookup function, such as a `DnsCache`'s. */
  lookup: LookupFunction;
}

function callsFor({ cookieJar, lookup = dns.lookup }: Partial<Shared>) {
  return {
    getCookieString: async (url: string) => (await cookieJar?.getCookieString(url)) ?? '',
    async setCookie(cookie: string, url: string, options: { ignoreError: boolean }) {
      await cookieJar?.setCookie(cookie, url, options);
    },
    lookup: (hostname: string, options: LookupOptions) =>
      new Promise<[string | LookupAddress[], number | undefined]>((resolve, reject) => {
        lookup(hostname, options, (error, address, family) =>
          error ? reject(error) : resolve([address, family]),
        );
      }),
  };
}

/**
 * Lends a cookie jar and a lookup function to one worker. Put the port in the worker's `transferList`, and
 * call `share` again for each further worker. Without a jar, no cookies are kept.
 */
export function share(options: Partial<Shared>): MessagePort {
  if (typeof options !== 'object' || options === null)
    throw new TypeError('share takes { cookieJar, lookup }');
  const { cookieJar, lookup, ...rest } = options;
  const [unknown] = Object.keys(rest);
  if (unknown) throw new TypeError(`unknown option "${unknown}"; share takes cookieJar and lookup`);
  if (lookup !== undefined && typeof lookup !== 'function') throw new TypeError('lookup must be a function');
  if (cookieJar !== undefined && typeof cookieJar?.getCookieString !== 'function') {
    throw new TypeError('cookieJar must be a tough-cookie CookieJar');
  }
  const { port1, port2 } = new MessageChannel();
  answerOn(port1, callsFor(options));
  return port2;
}

const borrowed = new WeakMap<MessagePort, Shared>();

/** Client options that use what `share` lent: `new MultiClient({ ...shared(port), timeout: 5000 })`. */
export function shared(port: MessagePort): Shared {
  if (!(port instanceof MessagePort)) throw new TypeError('shared takes the MessagePort that share returned');
  if (!borrowed.has(port)) borrowed.set(port, borrow(port));
  return { ...borrowed.get(port)! };
}

function borrow(port: MessagePort): Shared {
  const ask = askOn<ReturnType<typeof callsFor>>(port);
  return {
    cookieJar: {
      getCookieString: (url) => ask('getCookieString', url),
      setCookie: (cookie, url, options) => ask('setCookie', cookie, url, options),
    },
    lookup(hostname, options, callback) {
      ask('lookup', hostname, options).then(
        ([address, family]) => callback(null, address, family),
        (error: Error) => callback(error, []),
      );
    },
  };
}
