import { expect } from 'chai';
import fc from 'fast-check';
import { Heap } from '../../src/scheduling/heap.js';
import { PlainJob } from '../../src/scheduling/lane.js';
import { Scheduler } from '../../src/scheduling/scheduler.js';
import { VirtualClock } from '../support/virtual-clock.js';

const HOSTS = ['a', 'b', 'c'];
const byTurn = (a, b) => b.priority - a.priority || a.order - b.order;

/** Drives a scheduler, and checks each of its decisions against books kept the slow and plain way. */
class Harness {
  clock = new VirtualClock();
  limits = { concurrency: 2, concurrencyPerHost: Infinity, paused: false };
  jobs = [];
  starts = [];
  holds = {};

  constructor(rates) {
    this.rates = rates;
    this.scheduler = new Scheduler(this.clock, rates, { start: (job) => this.onStart(job) });
    this.scheduler.configure(this.limits);
  }

  in(states, host?) {
    return this.jobs.filter((job) => states.includes(job.state) && (!host || job.host === host));
  }

  rateAllows(rate, host?) {
    if (!rate) return true;
    const recent = this.starts.filter((start) => start.time > this.clock.now() - rate.interval);
    const used = recent.filter((start) => !host || start.host === host).length;
    return used + this.in(['granted'], host).length < rate.requests;
  }

  hostAllows(host) {
    return (
      this.in(['granted', 'running'], host).length < this.limits.concurrencyPerHost &&
      (this.holds[host] ?? 0) <= this.clock.now() &&
      this.rateAllows(this.rates.rateLimitPerHost, host) &&
      this.rateAllows(this.rates.rateLimit)
    );
  }

  hasSlot() {
    return !this.limits.paused && this.in(['granted', 'running']).length < this.limits.concurrency;
  }

  /** The waiting job that should get the next slot now, if any. */
  due() {
    return this.hasSlot()
      ? this.in(['waiting'])
          .filter((job) => this.hostAllows(job.host))
          .toSorted(byTurn)[0]
      : undefined;
  }

  newJob(host, priority, state) {
    const job = Object.assign(new PlainJob(priority, this.jobs.length), { host, state, slots: 0 });
    job.onRunning = (change) => {
      job.slots += change;
      expect(job.slots).to.be.oneOf([0, 1]);
      if (change < 0) return;
      if (job.state === 'waiting') expect(job.order, 'the job granted a slot').to.equal(this.due()?.order);
      else expect(this.hostAllows(job.host), 'room on the host').to.equal(true);
      job.state = 'granted';
      if (job.place === 'running') this.onStart(job);
    };
    this.jobs.push(job);
    return job;
  }

  onStart(job) {
    expect(job.state).to.equal('granted');
    job.state = 'running';
    this.starts.push({ time: this.clock.now(), host: job.host });
  }

  add(host, priority) {
    this.scheduler.add(this.newJob(host, priority, 'waiting'), host);
  }

  end(states, pick, thenStart) {
    const candidates = this.in(states);
    const job = candidates[pick % candidates.length];
    if (!job) return;
    job.state = 'ended';
    this.scheduler.release(job);
    if (thenStart) this.scheduler.advance();
    else this.scheduler.fill();
  }

  cancel(pick) {
    this.end(['waiting', 'granted', 'running'], pick, false);
  }

  finish(pick) {
    this.end(['running'], pick, true);
  }

  move(pick, host) {
    const job = this.in(['running']).at(pick % this.in(['running']).length);
    if (!job) return;
    Object.assign(job, { host, state: 'moving' });
    const allowed = this.hostAllows(host);
    if (!allowed) job.state = 'waiting';
    expect(this.scheduler.move(job, host)).to.equal(allowed);
  }

  seize(host) {
    const allowed = this.hasSlot() && this.hostAllows(host);
    const job = this.newJob(host, 0, allowed ? 'moving' : 'ended');
    expect(this.scheduler.seize(job, host)).to.equal(allowed);
  }

  hold(host, time) {
    this.holds[host] = Math.max(this.holds[host] ?? 0, this.clock.now() + time);
    this.scheduler.hold(host, this.clock.now() + time);
  }

  configure(changes) {
    this.scheduler.configure(Object.assign(this.limits, changes));
  }

  wait(time) {
    this.clock.advanceTo(this.clock.now() + time);
  }
}

const host = fc.constantFrom(...HOSTS);
const limit = fc.constantFrom(1, 2, 3, Infinity);
const rate = fc.option(
  fc.record({ requests: fc.integer({ min: 1, max: 3 }), interval: fc.constantFrom(10, 35) }),
  {
    nil: undefined,
    freq: 2,
  },
);
const step = (weight, name, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...args) });
const steps = fc.array(
  fc.oneof(
    step(8, 'add', host, fc.constantFrom(0, 0, 0, 1, -1)),
    step(2, 'cancel', fc.nat(50)),
    step(4, 'finish', fc.nat(50)),
    step(2, 'move', fc.nat(50), host),
    step(1, 'seize', host),
    step(1, 'hold', host, fc.nat(40)),
    step(
      2,
      'configure',
      fc.record(
        { concurrency: limit, concurrencyPerHost: limit, paused: fc.boolean() },
        { requiredKeys: [] },
      ),
    ),
    step(4, 'wait', fc.nat(20)),
  ),
  { maxLength: 80, size: 'max' },
);

describe('the scheduler', () => {
  it('passes no limit, idles no slot, keeps order and ends everything, under any run of events', () => {
    const property = fc.property(rate, rate, steps, (rateLimit, rateLimitPerHost, run) => {
      const harness = new Harness({ rateLimit, rateLimitPerHost });
      for (const [name, ...args] of run) {
        harness[name](...args);
        expect(harness.due()?.order, 'a job that could run').to.equal(undefined);
      }
      harness.configure({ paused: false });
      for (let round = 0; round < 200 && harness.in(['waiting', 'granted', 'running']).length > 0; round++) {
        harness.wait(50);
        harness.finish(0);
      }
      expect(harness.jobs.every((job) => job.state === 'ended' && job.slots === 0)).to.equal(true);
      expect([...harness.clock.alarms].every((alarm) => alarm.weak)).to.equal(true);
      harness.wait(100);
      expect([harness.scheduler.hosts, harness.clock.alarms.size]).to.deep.equal([0, 0]);

      for (const [limits, key] of [
        [rateLimit, undefined],
        ...HOSTS.map((name) => [rateLimitPerHost, name]),
      ]) {
        const times = harness.starts.filter((start) => !key || start.host === key).map((start) => start.time);
        for (let index = limits?.requests; index < times.length; index++) {
          expect(times[index] - times[index - limits.requests]).to.be.at.least(limits.interval);
        }
      }
    });
    fc.assert(property, { seed: 1, numRuns: 1500 });
  });

  it('counts a rate from when jobs start, however long the caller ran after adding them', () => {
    const harness = new Harness({ rateLimit: { requests: 1, interval: 10 } });
    harness.add('a', 0);
    harness.clock.time = 100;
    harness.add('a', 0);
    harness.wait(50);
    expect(harness.starts.map(({ time }) => time)).to.deep.equal([100, 110]);
  });

  it('does work per job that grows at most with the logarithm of jobs and hosts', () => {
    const readsPerJob = (count) => {
      let reads = 0;
      const running = [];
      const scheduler = new Scheduler(new VirtualClock(), {}, { start: (job) => running.push(job) });
      scheduler.configure({ concurrency: 5, concurrencyPerHost: 1 });
      const jobs = Array.from({ length: count }, (_, order) => {
        const job = Object.defineProperty(new PlainJob(0, order), 'priority', {
          get: () => (reads++, order % 7),
        });
        scheduler.add(job, order % 2 ? 'busy' : `host ${order % (count / 4)}`);
        return job;
      });
      for (const job of jobs) if (job.order % 3 === 0) scheduler.release(job);
      for (scheduler.advance(); running.length > 0; scheduler.advance()) scheduler.release(running.shift());
      expect(scheduler.hosts).to.equal(0);
      return reads / count;
    };
    expect(readsPerJob(40_000)).to.be.below(2.5 * readsPerJob(400));
  });
});

describe('the heap', () => {
  it('gives the least item first, through any changes and removals', () => {
    const changes = fc.array(fc.tuple(fc.nat(30), fc.option(fc.nat(99))), { size: 'large' });
    const property = fc.property(changes, (run) => {
      const heap = new Heap((a, b) => a.key < b.key);
      const items = Array.from({ length: 31 }, () => ({ key: null, heapIndex: -1 }));
      for (const [index, key] of run) {
        items[index].key = key;
        heap[key === null ? 'remove' : 'place'](items[index]);
        expect(heap.first?.key ?? Infinity).to.equal(Math.min(...items.map((item) => item.key ?? Infinity)));
      }
    });
    fc.assert(property, { seed: 1 });
  });
});
