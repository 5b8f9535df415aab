import { MultiClient } from 'multiclient';
import { runCase } from './checking.js';
import { SHARED_CASES } from './shared-cases.js';

export default {
  async fetch(request) {
    const { name, origin, other } = await request.json();
    return new Response(
      await runCase(SHARED_CASES[name], MultiClient, origin, other).then(
        () => 'passed',
        ({ stack }) => stack,
      ),
    );
  },
};
