import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ca, serverIdentity } from './certificates.js';

/** Different ports that nothing listens on. */
export async function freePorts(count) {
  const servers = Array.from({ length: count }, () => createServer().listen(0, '127.0.0.1'));
  await Promise.all(servers.map((server) => once(server, 'listening')));
  const ports = servers.map((server) => server.address().port);
  await Promise.all(servers.map((server) => once(server.close(), 'close')));
  return ports;
}

/**
 * Runs a server that we did not write, in a folder of its own, and waits until it listens on `port`.
 * `prepare` gets the folder and returns the arguments.
 */
export async function startProgram(command, port, prepare) {
  const folder = mkdtempSync(join(tmpdir(), 'multiclient-'));
  chmodSync(folder, 0o755);
  const env = { ...process.env, PATH: `${process.env.PATH}:/usr/sbin` };
  const child = spawn(command, prepare(folder), { cwd: folder, env, stdio: ['ignore', 'ignore', 'pipe'] });
  let output = '';
  let running = true;
  child.stderr.on('data', (text) => (output = (output + text).slice(-2000)));
  child.on('error', (error) => (output += `${error.message}; is it installed?`));
  const closed = new Promise((resolve) => child.on('close', resolve)).then(() => (running = false));
  const stop = async (signal) => {
    child.kill(typeof signal === 'string' ? signal : undefined);
    await closed;
    rmSync(folder, { recursive: true, force: true });
  };

  for (let tries = 0; tries < 400; tries++) {
    if (!running) break;
    const probe = connect(port, '127.0.0.1');
    const listening = await once(probe, 'connect').then(Boolean, () => false);
    probe.destroy();
    if (listening) return { folder, stop };
    await sleep(50);
  }
  await stop();
  throw new Error(`${command} did not start: ${output}`);
}

/** nginx with one worker, serving `files`. `servers` may refer to server.pem, server.key and ca.pem. */
export function startNginx(port, servers, files = {}) {
  const config = `
    daemon off; worker_processes 1; worker_rlimit_nofile 16384; pid nginx.pid; error_log stderr;
    events { worker_connections 8192; }
    http {
      access_log off; root .; sendfile on;
      types { application/json json; text/html html; }
      ssl_certificate server.pem; ssl_certificate_key server.key; ssl_protocols TLSv1.2 TLSv1.3;
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path temp;`).join(' ')}
      ${servers}
    }`;
  const identity = { 'server.pem': serverIdentity.cert, 'server.key': serverIdentity.key, 'ca.pem': ca };
  return startProgram('nginx', port, (folder) => {
    for (const [name, content] of Object.entries({ ...files, ...identity, 'nginx.conf': config })) {
      writeFileSync(join(folder, name), content);
    }
    return ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'];
  });
}
