const cleanups = [];

/** Runs after the current test, last in first out. */
export function afterTest(cleanup) {
  cleanups.push(cleanup);
}

// Whatever the shell says, no test may reach for a proxy that it did not start.
for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name];

afterEach(async () => {
  for (const cleanup of cleanups.splice(0).toReversed()) await cleanup();
});
