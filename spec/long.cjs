// The tests of `npm run test:long`, which `npm test` leaves out: simulations of pacing, and those that need a quiet machine.
module.exports = {
  ...require('../.mocharc.json'),
  spec: [
    'spec/features/adaptive/population/*.spec.ts',
    'spec/features/adaptive/pacer.spec.ts',
    'spec/linear-time.spec.ts',
  ],
};
