import { BUILDS } from './builds.js';
import { runCase } from './checking.js';
import { SHARED_CASES } from './shared-cases.js';

export default {
  async fetch(request) {
    const { name, build, origin, other } = await request.json();
    return new Response(
      await runCase(SHARED_CASES[name], BUILDS[build](SHARED_CASES[name]), origin, other).then(
        () => 'passed',
        ({ stack }) => stack,
      ),
    );
  },
};
