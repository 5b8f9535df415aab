import { Bucket, json } from './limits.js';

const isGraphql = ({ path }) => path.endsWith('/graphql.json');

/**
 * A shop's Admin API. REST has a bucket of 40 requests that gets back 2 a second. GraphQL has one of 2,000 points that
 * gets back 100. A query needs the points that it might cost, 2 more than its `first`, and gets back what it does not use.
 */
export function shopify() {
  const [calls, points] = [new Bucket(40, 20_000), new Bucket(2000, 20_000)];
  const rest = (now) => {
    const passes = calls.fill(now).left >= 1;
    if (passes) calls.left--;
    const headers = { 'x-shopify-shop-api-call-limit': `${Math.ceil(40 - calls.left)}/40` };
    if (passes) return json(200, headers, {}, { work: 150 });
    const wait = { asks: 2000, of: (other) => !isGraphql(other) };
    return json(429, { ...headers, 'retry-after': '2.0' }, { errors: 'Exceeded 2 calls per second' }, wait);
  };
  const graphql = (now, { query }) => {
    const requestedQueryCost = 2 + Number(/first: (\d+)/.exec(query)?.[1] ?? 0);
    const asks = points.fill(now).timeUntil(requestedQueryCost);
    const actualQueryCost = asks > 0 ? null : Math.ceil(requestedQueryCost / 2);
    points.left -= actualQueryCost ?? 0;
    const throttleStatus = {
      maximumAvailable: 2000,
      currentlyAvailable: Math.floor(points.left),
      restoreRate: 100,
    };
    const extensions = { cost: { requestedQueryCost, actualQueryCost, throttleStatus } };
    if (asks === 0) return json(200, {}, { data: { query }, extensions }, { work: 150 });
    const errors = [{ message: 'Throttled', extensions: { code: 'THROTTLED' } }];
    return json(200, {}, { errors, extensions }, { asks, of: isGraphql });
  };
  return (now, request) => {
    if (!request.headers['x-shopify-access-token']) return json(401, {}, { errors: 'Invalid access token' });
    return isGraphql(request) ? graphql(now, request.json) : rest(now);
  };
}
