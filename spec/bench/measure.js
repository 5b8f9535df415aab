// Runs one contender in this process and prints its figures as JSON: measure.js MODULE NAME JOB.
// A contender does its set-up and returns the work, so that loading modules is not timed.
const [module, name, text] = process.argv.slice(2);
const job = JSON.parse(text);
const work = await (await import(`./contenders/${module}.js`))[name](job);

const cpuBefore = process.cpuUsage();
const startedAt = performance.now();
const figures = await work();
const seconds = (performance.now() - startedAt) / 1000;
const { user, system } = process.cpuUsage(cpuBefore);

const peak = process.resourceUsage().maxRSS / 1024;
process.stdout.write(JSON.stringify({ seconds, cpu: user + system, peak, ...figures }), () => process.exit());
