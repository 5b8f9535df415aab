import { expect } from 'chai';
import fc from 'fast-check';
import { Heap } from '../../../src/kernel/collections/heap.js';
import { PlainJob } from '../../../src/kernel/scheduling/job.js';
import { Scheduler } from '../../../src/kernel/scheduling/scheduler.js';
import { VirtualClock } from '../../support/virtual-clock.js';

const HOSTS = ['a', 'b', 'c'];
const byTurn = (a, b) => b.priority - a.priority || a.order - b.order;

/** Drives a scheduler, and checks each of its decisions against books kept the slow and plain way. */
class Harness {
  clock = new VirtualClock();
  limits = { concurrency: 2, concurrencyPerHost: Infinity, paused: false };
  jobs = [];
  starts = [];
  holds = {};
  overrides = {};

  constructor(rates) {
    Object.assign(this.limits, rates);
    this.scheduler = new Scheduler(this.clock, { start: (job) => this.onStart(job) });
    this.scheduler.configure(this.limits);
  }

  in(states, host?) {
    return this.jobs.filter((job) => states.includes(job.state) && (!host || job.host === host));
  }

  rateOf(host?) {
    return host ? (this.overrides[host]?.rate ?? this.limits.rateLimitPerHost) : this.limits.rateLimit;
  }

  rateAllows(cost, host?) {
    const rate = this.rateOf(host);
    if (!rate || cost > rate.requests) return true;
    const recent = this.starts.filter((start) => start.time > this.clock.now() - rate.interval);
    const counted = [
      ...recent.filter((start) => !host || start.host === host),
      ...this.in(['granted'], host),
    ];
    return counted.reduce((sum, each) => sum + each.cost, cost) <= rate.requests;
  }

  laneAllows(host, cost) {
    return (
      this.in(['granted', 'running'], host).length <
        (this.overrides[host]?.concurrency ?? this.limits.concurrencyPerHost) &&
      (this.holds[host] ?? 0) <= this.clock.now() &&
      this.rateAllows(cost, host)
    );
  }

  firstOf(host) {
    return this.in(['waiting'], host).toSorted(byTurn)[0];
  }

  /** Whether a job may start without queueing. */
  hostAllows(host, cost) {
    return this.laneAllows(host, Math.max(cost, this.firstOf(host)?.cost ?? 0)) && this.rateAllows(cost);
  }

  /** The best of the jobs that are first under a key whose own limits allow them. */
  next() {
    const firsts = HOSTS.map((host) => this.firstOf(host));
    return firsts.filter((job) => job && this.laneAllows(job.host, job.cost)).toSorted(byTurn)[0];
  }

  hasSlot() {
    return !this.limits.paused && this.in(['granted', 'running']).length < this.limits.concurrency;
  }

  /** The waiting job that should get the next slot now, if any. No cheaper one passes a job that waits for a rate. */
  due() {
    const job = this.next();
    return job && this.hasSlot() && this.rateAllows(job.cost) ? job : undefined;
  }

  newJob(host, priority, state, cost = 1) {
    const job = Object.assign(new PlainJob(priority, this.jobs.length, cost), { host, state, slots: 0 });
    job.onRunning = (change) => {
      job.slots += change;
      expect(job.slots).to.be.oneOf([0, 1]);
      if (change < 0) return;
      if (job.state === 'waiting') expect(job.order, 'the job granted a slot').to.equal(this.due()?.order);
      else expect(this.hostAllows(job.host, cost), 'room on the host').to.equal(true);
      job.state = 'granted';
      if (job.place === 'running') this.onStart(job);
    };
    this.jobs.push(job);
    return job;
  }

  onStart(job) {
    expect(job.state).to.equal('granted');
    job.state = 'running';
    this.starts.push({ time: this.clock.now(), host: job.host, cost: job.cost });
  }

  add(host, priority, cost?) {
    this.scheduler.add(this.newJob(host, priority, 'waiting', cost), host);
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
    const allowed = this.hostAllows(host, job.cost);
    if (!allowed) job.state = 'waiting';
    expect(this.scheduler.move(job, host)).to.equal(allowed);
  }

  seize(host) {
    const allowed = this.hasSlot() && !this.next() && this.hostAllows(host, 1);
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

  /** A rate keeps its interval here, since starts that one has forgotten cannot count for a longer one. */
  resize(name, requests) {
    if (this.limits[name]) this.configure({ [name]: { ...this.limits[name], requests } });
  }

  setLimits(host, own) {
    const { rateLimitPerHost: rate } = this.limits;
    this.overrides[host] = own && {
      concurrency: own.concurrency,
      ...(rate && { rate: { ...rate, requests: own.requests } }),
    };
    this.scheduler.configureKey(host, this.overrides[host]);
  }

  wait(time) {
    this.clock.advanceTo(this.clock.now() + time);
  }
}

const host = fc.constantFrom(...HOSTS);
const limit = fc.constantFrom(1, 2, 3, Infinity);
const size = fc.integer({ min: 3, max: 5 });
const rate = fc.option(fc.record({ requests: size, interval: fc.constantFrom(10, 35) }), {
  nil: undefined,
  freq: 2,
});
const step = (weight, name, ...args) => ({ weight, arbitrary: fc.tuple(fc.constant(name), ...args) });
const steps = fc.array(
  fc.oneof(
    step(8, 'add', host, fc.constantFrom(0, 0, 0, 1, -1), fc.constantFrom(1, 1, 1, 2, 3, 0.5, 0)),
    step(1, 'resize', fc.constantFrom('rateLimit', 'rateLimitPerHost'), size),
    step(
      1,
      'setLimits',
      host,
      fc.option(fc.record({ concurrency: limit, requests: size }), { nil: undefined }),
    ),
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
      expect([harness.scheduler.lanes.size, harness.clock.alarms.size]).to.deep.equal([0, 0]);
    });
    fc.assert(property, { seed: 1, numRuns: 1500 });
  });

  it('lets no cheap jobs starve a costly one', () => {
    for (const name of ['rateLimit', 'rateLimitPerHost']) {
      const harness = new Harness({ [name]: { requests: 10, interval: 100 }, concurrency: Infinity });
      for (let step = 0; step < 60; step++) {
        harness.add(name === 'rateLimit' ? HOSTS[step % 3] : 'a', 0, step === 10 ? 10 : 1);
        harness.wait(5);
      }
      expect(harness.starts[10]).to.include({ cost: 10, time: 145 });
    }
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
      const scheduler = new Scheduler(new VirtualClock(), { start: (job) => running.push(job) });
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
      expect(scheduler.lanes.size).to.equal(0);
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
