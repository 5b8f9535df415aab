import type { Feature } from '../../kernel/feature.js';
import { toByteString } from '../../kernel/messages/url.js';
import { checkBoolean, checkFields, needsFeature, refuse } from '../../kernel/options/checks.js';

declare module '../../kernel/types/request.js' {
  interface RequestDefaults<Context> {
    /** Goes only to the request's own origin. An `authorization` header on the request wins. `false` turns it off. */
    auth?: Auth | false | undefined;
  }
}

/**
 * Credentials for the Authorization header. A function gives a token, which the client keeps until a 401 says that
 * it has expired, and uses for every request that has that function. With `keep: false`, it is called for each request.
 */
export type Auth =
  | { username: string; password?: string | undefined }
  | { bearer: string | (() => string | PromiseLike<string>); keep?: boolean | undefined };

/** Gives a bearer token. What it returns is checked by `bearerHeader`. */
export type TokenFunction = () => unknown;

/** The `auth` option, for credentials that do not change. Every client has it. */
export const auth: Feature<'auth'> = {
  name: 'auth',
  options: {
    shared: {
      auth(settings, value) {
        settings.auth = readAuth(value);
        if (typeof settings.auth === 'function')
          throw new TypeError(needsFeature('a function as auth.bearer', 'tokens'));
      },
    },
  },
};

/** The value of the Authorization header, or the function that a token comes from. */
export function readAuth(value: unknown): string | TokenFunction | undefined {
  if (value === false) return undefined;
  if (typeof value !== 'object') return refuse('auth', '{ username, password }, { bearer } or false', value);
  const given = checkFields('auth', value, ['username', 'password', 'bearer', 'keep']);
  if (given.keep !== undefined) checkBoolean('auth.keep', given.keep);
  const { username, password = '', bearer } = given;
  if ('bearer' in given && username === undefined && given.password === undefined) {
    return typeof bearer === 'function' ? (bearer as TokenFunction) : bearerHeader('auth.bearer', bearer);
  }
  if (bearer !== undefined) throw new TypeError('auth takes username and password, or bearer, but not both');
  if (typeof username !== 'string') refuse('auth.username', 'a string', username);
  if (username.includes(':')) throw new TypeError('auth.username cannot hold a colon');
  // Without showing the value, as the other checks would.
  if (typeof password !== 'string') throw new TypeError('auth.password must be a string');
  return `Basic ${btoa(toByteString(`${username}:${password}`))}`;
}

/** Space around a token is dropped, since one that was read from a file ends in a line break. */
export function bearerHeader(name: string, token: unknown): string {
  const text = typeof token === 'string' ? token.trim() : '';
  if (/^[ -~]+$/.test(text)) return `Bearer ${text}`;
  throw new TypeError(`${name} must be a token: a non-empty string of printable ASCII`);
}
