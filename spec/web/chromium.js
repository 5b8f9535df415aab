import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';

/** Starts the Chromium of `CHROMIUM`, or the one on the path, with the playwright-core of `project`. It reaches only loopback. */
export function launchChromium(project) {
  const { chromium } = createRequire(join(project, 'package.json'))('playwright-core');
  const executablePath =
    process.env.CHROMIUM ?? execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim();
  return chromium.launch({
    executablePath,
    args: ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--no-proxy-server'],
  });
}
