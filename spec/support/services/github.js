import { json, seconds, Window } from './limits.js';

/**
 * GitHub's REST API for one token: 5,000 requests an hour, and 30 searches a minute. Its secondary limits are 100
 * requests at once and 900 points a minute, where a write takes 5. They leave quota, and may name no wait.
 */
export function github({ core = 5000, namesWait = false } = {}) {
  const quotas = { core: new Window(core, 3_600_000), search: new Window(30, 60_000) };
  const points = new Window(900, 60_000);
  const resourceOf = ({ path }) => (path.startsWith('/search/') ? 'search' : 'core');
  let busyUntil = [];
  return (now, request) => {
    if (!request.headers.authorization) return json(401, {}, { message: 'Requires authentication' });
    const resource = resourceOf(request);
    const quota = quotas[resource];
    busyUntil = busyUntil.filter((end) => end > now);
    const isSecondary = busyUntil.length >= 100 || !points.take(now, request.method === 'GET' ? 1 : 5);
    const passes = quota.take(now, isSecondary ? 0 : 1);
    const headers = {
      'x-ratelimit-limit': quota.size,
      'x-ratelimit-remaining': quota.left,
      'x-ratelimit-used': quota.size - quota.left,
      'x-ratelimit-reset': seconds(Date.now() + quota.endsAt - now),
      'x-ratelimit-resource': resource,
    };
    if (isSecondary) {
      const message = 'You have exceeded a secondary rate limit.';
      return json(
        403,
        { ...headers, ...(namesWait && { 'retry-after': 60 }) },
        { message },
        { asks: 60_000 },
      );
    }
    const wait = { asks: quota.endsAt - now, of: (other) => resourceOf(other) === resource };
    if (!passes) return json(403, headers, { message: 'API rate limit exceeded' }, wait);
    busyUntil.push(now + 150);
    return json(200, headers, {}, { work: 150 });
  };
}
