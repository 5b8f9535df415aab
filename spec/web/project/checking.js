// What the cases need in place of a test framework, so that they run anywhere.

export function same(actual, expected) {
  const [got, wanted] = [actual, expected].map((value) => JSON.stringify(value));
  if (got !== wanted) throw new Error(`expected ${wanted}, got ${got}`);
}

/** Returns the error. */
export async function fails(promise, code, text = '') {
  const error = await promise.then(
    () => new Error('it succeeded'),
    (thrown) => thrown,
  );
  if (error.code !== code || !error.message.includes(text))
    throw new Error(`expected ${code} "${text}", got ${error.code} ${error.message}`);
  return error;
}

export async function until(condition) {
  for (let tries = 0; !(await condition()); tries++) {
    if (tries === 1000) throw new Error(`never true: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** Runs a case against the server at `origin`. `other` is a second one. */
export async function runCase(test, create, origin, other) {
  const id = Math.random();
  const clients = [];
  const at = (path, query = {}, base = origin) => `${base}/${path}?${new URLSearchParams({ id, ...query })}`;
  const state = async (base = origin) => (await fetch(at('state', {}, base))).json();
  const newClient = (options) => clients[clients.push(create(options)) - 1];
  try {
    await test({ newClient, at, state, origin, other });
  } finally {
    await Promise.all(clients.map((client) => client.destroy()));
  }
}
