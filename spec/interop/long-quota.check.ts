import { expect } from 'chai';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startNode } from '../support/child.js';
import { times, until } from '../support/client.js';
import { afterTest } from '../support/hooks.js';
import { freePorts, startNginx, startProgram } from '../support/programs.js';
import { linesOf, reportPace } from './long-project.js';

/** Requests a second, as in the example. */
const RATE = 40;

describe("four of shared-quota.js, with nginx's limit_req and redis-server", () => {
  async function startFour(each) {
    const [port, redisPort] = await freePorts(2);
    const servers = `
      limit_req_zone $server_port zone=all:1m rate=${RATE}r/s; limit_req_status 429;
      log_format brief '$msec $status';
      server { listen 127.0.0.1:${port}; access_log access.log brief; limit_req zone=all burst=${RATE} nodelay; }`;
    const nginx = await startNginx(port, servers, { item: 'ok' });
    afterTest(() => nginx.stop());
    const redis = await startProgram('redis-server', redisPort, () => [
      '--port',
      `${redisPort}`,
      '--bind',
      '127.0.0.1',
      '--save',
      '',
    ]);
    afterTest(() => redis.stop());

    const runs = times(4, async (worker) => {
      const urls = times(each, (index) => `http://127.0.0.1:${port}/item?${worker}-${index}`);
      const { child, ended } = startNode(['docs/examples/shared-quota.js', `redis://127.0.0.1:${redisPort}`]);
      child.stdin.end(urls.join('\n'));
      const { code, stdout, stderr } = await ended;
      expect(code, stderr).to.equal(0);
      expect(linesOf(stdout)).to.have.members(urls.map((url) => `200 ${url}`));
      return stderr;
    });
    const log = () =>
      linesOf(readFileSync(join(nginx.folder, 'access.log'), 'utf8')).map((line) => {
        const [time, status] = line.split(' ').map(Number);
        return { at: 1000 * time, status };
      });
    return { redis, log, ended: Promise.all(runs) };
  }

  it('are never refused, and keep near the best pace', async () => {
    const { log, ended } = await startFour(100);
    const errors = (await ended).join('');
    const seen = log();
    expect(
      seen.map(({ status }) => status),
      errors,
    ).to.deep.equal(times(400, () => 200));
    // The burst goes at once.
    const best = (1000 * (400 - RATE - 1)) / RATE;
    expect(reportPace('four processes', seen.at(-1).at - seen[0].at, best)).to.be.at.least(0.7);
  });

  it('end every request when Redis is killed midway', async () => {
    const { redis, log, ended } = await startFour(60);
    await until(() => log().length > 0);
    await until(() => log().length >= 100);
    await redis.stop('SIGKILL');
    expect((await ended).join('')).to.include('going on without Redis');
    const seen = log();
    const refused = seen.filter(({ status }) => status === 429).length;
    expect(seen.length - refused).to.equal(240);
    reportPace(
      `Redis killed, ${refused} 429s`,
      seen.at(-1).at - seen[0].at,
      (1000 * (240 - RATE - 1)) / RATE,
    );
  });
});
