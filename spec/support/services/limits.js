// What the mocks of services share. A mock is a function from the time and `{ method, path, headers, json }` to
// `{ status, headers, body, work }`, where `work` is how long it takes. A refusal also has `asks`: the wait that it
// asks for, and `of`: a test for the requests that must wait.

/** Holds `size` units, and gets them all back in `period`, steadily. */
export class Bucket {
  #at = 0;

  constructor(size, period) {
    Object.assign(this, { size, period, left: size });
  }

  fill(now) {
    this.left = Math.min(this.left + ((now - this.#at) * this.size) / this.period, this.size);
    this.#at = now;
    return this;
  }

  timeUntil(units) {
    return Math.max(((units - this.left) * this.period) / this.size, 0);
  }
}

/** Allows `size` units in a window of `period`, which begins with its first request. */
export class Window {
  endsAt = -Infinity;

  constructor(size, period) {
    Object.assign(this, { size, period, left: size });
  }

  take(now, units = 1) {
    if (now >= this.endsAt) [this.left, this.endsAt] = [this.size, now + this.period];
    if (this.left < units) return false;
    this.left -= units;
    return true;
  }
}

export const seconds = (time) => Math.ceil(time / 1000);

export function json(status, headers, value, rest) {
  const texts = Object.entries(headers).map(([name, each]) => [name, String(each)]);
  const all = { 'content-type': 'application/json', ...Object.fromEntries(texts) };
  return { status, headers: all, body: JSON.stringify(value), ...rest };
}
