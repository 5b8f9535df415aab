const cleanups = [];
let test;

/** Skips the current test under `npm run test:quick`, which does not build. */
export function needsBuild() {
  if (process.env.npm_lifecycle_event === 'test:quick') test.skip();
}

/** Runs after the current test, last in first out. */
export function afterTest(cleanup) {
  cleanups.push(cleanup);
}

// Whatever the shell says, no test may reach for a proxy that it did not start.
for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name];

/** .mocharc.json requires this file, which gives these to every test in every process. */
export const mochaHooks = {
  beforeEach() {
    test = this.currentTest;
  },
  async afterEach() {
    for (const cleanup of cleanups.splice(0).toReversed()) await cleanup();
  },
};
