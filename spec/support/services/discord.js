import { json, seconds, Window } from './limits.js';

/** A route, its bucket's name, and so many requests in so long. Discord does not publish these numbers. */
const ROUTES = [
  [/^(PUT|DELETE) channels\/\d+\/messages\/\d+\/reactions\//, 'reactions', 1, 250],
  [/^DELETE channels\/\d+\/messages\/\d+$/, 'delete', 3, 1000],
  [/^POST channels\/\d+\/messages$/, 'send', 5, 5000],
  [/^GET channels\/\d+\/messages/, 'read', 5, 5000],
  [/^\w+ channels\/\d+\/pins/, 'pins', 5, 5000],
  [/^\w+ guilds\/\d+\/members/, 'members', 10, 10_000],
  [/^POST webhooks\/\d+\//, 'webhook', 5, 2000],
  [/^/, 'other', 5, 5000],
];

function bucketOf({ method, path }) {
  const route = path.replace(/^\/api\/v\d+\//, '');
  const [, name, size, period] = ROUTES.find(([pattern]) => pattern.test(`${method} ${route}`));
  return { name, size, period, key: `${name} ${/^(channels|guilds|webhooks)\/\d+/.exec(route)?.[0]}` };
}

/** A bucket is counted for each channel, guild or webhook, which its name leaves out. `global` is for a second. */
export function discord({ global = 50 } = {}) {
  const all = new Window(global, 1000);
  const windows = new Map();
  const refuse = (headers, asks, of) => {
    const body = { message: 'You are being rate limited.', retry_after: asks / 1000, global: !of };
    const scope = { 'retry-after': seconds(asks), 'x-ratelimit-scope': of ? 'user' : 'global' };
    return json(429, { ...headers, ...scope }, body, { asks, of });
  };
  return (now, request) => {
    if (!all.take(now)) return refuse({ 'x-ratelimit-global': true }, all.endsAt - now);
    const { name, size, period, key } = bucketOf(request);
    const window = windows.set(key, windows.get(key) ?? new Window(size, period)).get(key);
    const passes = window.take(now);
    const wait = Math.ceil(window.endsAt - now);
    const headers = {
      'x-ratelimit-limit': size,
      'x-ratelimit-remaining': window.left,
      'x-ratelimit-reset': ((Date.now() + wait) / 1000).toFixed(3),
      'x-ratelimit-reset-after': (wait / 1000).toFixed(3),
      'x-ratelimit-bucket': name,
    };
    if (passes) return json(200, headers, {}, { work: 80 });
    return refuse(headers, wait, (other) => bucketOf(other).key === key);
  };
}
