// The tests of `npm test`. Many of them wait for a process or a timer, so three files run at once.
const { spec: long, ...shared } = require('./long.cjs');

module.exports = { ...shared, spec: ['spec'], ignore: [...shared.ignore, ...long], parallel: true, jobs: 3 };
