import { Bucket, json, seconds } from './limits.js';

const inputOf = ({ messages }) => Math.ceil(messages[0].content.length / 4);

/** Buckets for each model, which refill in a minute. Takes `needs` if all have enough, and says how long that takes. */
function bucketsFor(sizes) {
  const models = new Map();
  return (now, model, needs) => {
    const fresh = () => Object.entries(sizes).map(([name, size]) => [name, new Bucket(size, 60_000)]);
    const buckets = models.set(model, models.get(model) ?? fresh()).get(model);
    const wait = Math.max(...buckets.map(([name, bucket]) => bucket.fill(now).timeUntil(needs[name])));
    if (wait === 0) for (const [name, bucket] of buckets) bucket.left -= needs[name];
    return { buckets, wait, of: (other) => other.json.model === model };
  };
}

function durationOf(time) {
  if (time < 1000) return `${Math.ceil(time)}ms`;
  return `${time >= 60_000 ? `${Math.floor(time / 60_000)}m` : ''}${Math.ceil(time % 60_000) / 1000}s`;
}

/** Chat completions. A call takes its input and the most output that it allows. `credit` is a number of calls. */
export function openai({ requests = 500, tokens = 30_000, credit = Infinity } = {}) {
  const take = bucketsFor({ requests, tokens });
  return (now, { json: call }) => {
    if (credit <= 0)
      return json(429, {}, { error: { type: 'insufficient_quota', code: 'insufficient_quota' } });
    const needs = { requests: 1, tokens: inputOf(call) + call.max_completion_tokens };
    const { buckets, wait, of } = take(now, call.model, needs);
    const headers = {};
    for (const [name, bucket] of buckets) {
      headers[`x-ratelimit-limit-${name}`] = bucket.size;
      headers[`x-ratelimit-remaining-${name}`] = Math.floor(bucket.left);
      headers[`x-ratelimit-reset-${name}`] = durationOf(bucket.timeUntil(bucket.size));
    }
    if (wait > 0) {
      const error = { code: 'rate_limit_exceeded' };
      return json(429, { ...headers, 'retry-after-ms': Math.ceil(wait) }, { error }, { asks: wait, of });
    }
    credit--;
    return json(200, headers, { usage: { total_tokens: inputOf(call) + 100 } }, { work: 1500 });
  };
}

/**
 * Messages, with buckets for requests, input and output. What is left of tokens is rounded to the nearest thousand, and
 * a reset is a date in whole seconds. It is overloaded between the two times of `overload`.
 */
export function anthropic({ requests = 50, input = 50_000, output = 10_000, overload = [0, 0] } = {}) {
  const take = bucketsFor({ requests, 'input-tokens': input, 'output-tokens': output });
  const error = (type) => ({ type: 'error', error: { type } });
  return (now, { json: call, headers: sent }) => {
    if (!sent['x-api-key'] || !sent['anthropic-version']) return json(401, {}, error('authentication_error'));
    if (now >= overload[0] && now < overload[1]) return json(529, {}, error('overloaded_error'));
    const needs = { requests: 1, 'input-tokens': inputOf(call), 'output-tokens': call.max_tokens };
    const { buckets, wait, of } = take(now, call.model, needs);
    const [, [, ins], [, outs]] = buckets;
    const total = Object.assign(new Bucket(input + output, 60_000), { left: ins.left + outs.left });
    const headers = {};
    for (const [name, bucket] of [...buckets, ['tokens', total]]) {
      const prefix = `anthropic-ratelimit-${name}`;
      const fullAt = new Date(1000 * seconds(Date.now() + bucket.timeUntil(bucket.size)));
      headers[`${prefix}-limit`] = bucket.size;
      headers[`${prefix}-remaining`] =
        name === 'requests' ? Math.floor(bucket.left) : 1000 * Math.round(bucket.left / 1000);
      headers[`${prefix}-reset`] = fullAt.toISOString().replace('.000', '');
    }
    if (wait === 0) return json(200, headers, { type: 'message' }, { work: 1500 });
    const asks = 1000 * seconds(wait);
    return json(429, { ...headers, 'retry-after': seconds(wait) }, error('rate_limit_error'), { asks, of });
  };
}
