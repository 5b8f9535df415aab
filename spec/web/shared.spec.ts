import { MultiClient } from '../../src/index.js';
import { serve } from '../support/servers.js';
import { runCase } from './project/checking.js';
import { SHARED_CASES } from './project/shared-cases.js';
import { site } from './site.js';

// web.check.ts runs the same cases in Chromium and workerd.
describe('a client in Node.js, as on the web,', () => {
  for (const [name, test] of Object.entries(SHARED_CASES)) {
    it(name, async () =>
      runCase(
        test,
        (options) => new MultiClient(options),
        (await serve(site())).url,
        (await serve(site())).url,
      ),
    );
  }
});
