import { expect } from 'chai';
import { setTimeout as sleep } from 'node:timers/promises';
import { MultiClient, RequestError } from '../../src/index.js';
import { afterTest } from './hooks.js';

/** A client that is destroyed after this test. It resolves every name to loopback, and never asks the system. */
export function newClient(options = {}) {
  const client = new MultiClient({ lookup: resolveTo('127.0.0.1'), ...options });
  afterTest(() => client.destroy());
  return client;
}

export function resolveTo(...addresses) {
  const answer = addresses.map((address) => ({ address, family: address.includes(':') ? 6 : 4 }));
  return (_hostname, _options, callback) => setImmediate(callback, null, answer);
}

/** The names of the events that a client emits from now on, in order. */
export function record(client, names = ['response', 'error', 'cancel', 'idle']) {
  const events = [];
  for (const name of names) client.on(name, () => events.push(name));
  return events;
}

export function rejection(promise) {
  return promise.then(
    () => expect.fail('it should have failed'),
    (error) => error,
  );
}

/** Checks that a request fails with this code, and a message that holds this text. Returns the error. */
export async function fails(handle, code, text = '') {
  const error = await rejection(handle);
  expect(error).to.be.instanceOf(RequestError);
  expect(error.code, error.message).to.equal(code);
  expect(error.message).to.include(text);
  return error;
}

export const textOf = async (handle) => (await handle).response.text();
export const jsonOf = async (handle) => (await handle).response.json();

/** Waits for something that has no event of its own. */
export async function until(condition) {
  const deadline = performance.now() + 10_000;
  while (!(await condition())) {
    if (performance.now() > deadline) expect.fail(`never true: ${condition}`);
    await sleep(2);
  }
}

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

export function blockFor(duration) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, duration);
}

/** Sets environment variables for this test. */
export function setEnv(variables) {
  Object.assign(process.env, variables);
  afterTest(() => Object.keys(variables).forEach((name) => delete process.env[name]));
}
