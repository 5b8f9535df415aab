// Compiled and never run: both entry points in one program, with the strictest settings and every library checked.
import { type InterceptedRequest, MultiClient } from 'multiclient';
import { createClient, retry, streams } from 'multiclient/lite';
import { z } from 'zod';

const User = z.object({ id: z.number() });
type User = z.infer<typeof User>;
/** Unlike an assignment, this refuses `any`. */
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

const full = new MultiClient({ onProgress: undefined });
const lite = createClient({ retry: 1, onProgress: undefined }, [retry, streams]);

const users = [
  await full.get('user').json<User>(),
  await full.get('user', { onProgress: undefined }).json(User),
  await lite.get('user').json<User>(),
  await lite.get('user', { onProgress: undefined }).json(User),
] as const;
export const areUsers: Same<typeof users, readonly [User, User, User, User]> = true;

// @ts-expect-error: a stream's body is not kept
void full.stream('user').json();
// @ts-expect-error
void lite.stream('user').json();
// @ts-expect-error: only the light client needs the feature
void lite.all(['user']);
void full.all(['user']);
// @ts-expect-error: a misspelt option
void full.fetch('user', { multiclient: { cots: 1 } });

const urlOf = (request: InterceptedRequest): string => String(request.url);
void full.get('user', { interceptors: [(request, next) => (urlOf(request), next())] });

export const relayed = [
  new Response((await full.get('user')).response.body),
  new Response((await lite.get('user')).response.body),
  new Response((await lite.stream('user')).body),
];
