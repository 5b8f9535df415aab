import type { LookupAddress } from 'node:dns';
import { readFileSync } from 'node:fs';
import { isIP } from 'node:net';
import { performance } from 'node:perf_hooks';

const PATH =
  process.platform === 'win32' ? `${process.env.SystemRoot}\\System32\\drivers\\etc\\hosts` : '/etc/hosts';
const REREAD_AFTER = 5000;

/** The system's hosts file. It is read synchronously, because a `DnsCache` must not need the thread pool. */
export class HostsFile {
  private readonly path: string;
  private names = new Map<string, LookupAddress[]>();
  private text = '';
  private staleAt = 0;

  constructor(path = PATH) {
    this.path = path;
  }

  find(name: string): LookupAddress[] | undefined {
    if (performance.now() >= this.staleAt) this.read();
    return this.names.get(name);
  }

  private read(): void {
    this.staleAt = performance.now() + REREAD_AFTER;
    let text = '';
    try {
      text = readFileSync(this.path, 'utf8');
    } catch {
      // A system without one has no names in it.
    }
    if (text === this.text) return;
    this.text = text;
    this.names = new Map();
    for (const line of text.split(/[\r\n]+/)) {
      const [address = '', ...names] = line.replace(/#.*/, '').trim().toLowerCase().split(/\s+/);
      const family = isIP(address);
      if (family === 0) continue;
      for (const name of names) this.names.set(name, [...(this.names.get(name) ?? []), { address, family }]);
    }
  }
}
