import { execFileSync } from 'node:child_process';
import { createRequire } from 'node:module';
import { join } from 'node:path';

/** Starts the Firefox of `FIREFOX`, or firefox-esr on the path, with the puppeteer-core of `project`. It resolves no names. */
export function launchFirefox(project) {
  const puppeteer = createRequire(join(project, 'package.json'))('puppeteer-core');
  const executablePath =
    process.env.FIREFOX ?? execFileSync('which', ['firefox-esr'], { encoding: 'utf8' }).trim();
  return puppeteer.launch({
    browser: 'firefox',
    executablePath,
    // Puppeteer's own preferences turn off updates, telemetry and safe browsing.
    extraPrefsFirefox: {
      'network.dns.disabled': true,
      'network.trr.mode': 5,
      'network.proxy.type': 0,
      'network.captive-portal-service.enabled': false,
      'network.connectivity-service.enabled': false,
      'dom.push.connection.enabled': false,
    },
  });
}
