import dns, { type LookupAddress } from 'node:dns';
import { isIP, type LookupFunction, SocketAddress } from 'node:net';
import { Failure } from '../../kernel/errors.js';
import { dropPromise } from '../../kernel/shapes.js';

/** The look-ups that are under way, by function and name. */
const running = new WeakMap<LookupFunction, Map<string, Promise<string[]>>>();

/**
 * A name's addresses in the order to try them. Concurrent look-ups of one name are merged: the system's run on a
 * few threads, and one slow name would take them all.
 */
export function resolveName(
  hostname: string,
  own: LookupFunction | undefined,
  signal: AbortSignal,
): Promise<string[]> {
  const lookup = own ?? dns.lookup;
  const names = running.get(lookup) ?? new Map<string, Promise<string[]>>();
  const found = names.get(hostname) ?? lookUp(hostname, lookup);
  const forget = (): boolean => names.get(hostname) === found && names.delete(hostname);
  running.set(lookup, names.set(hostname, found));
  found.then(forget, forget);
  // The system always answers in the end. The caller's function might not, and must then be asked anew.
  if (own) signal.addEventListener('abort', forget);
  return found;
}

/** The resolver's order, with the two families taking turns. */
async function lookUp(hostname: string, lookup: LookupFunction): Promise<string[]> {
  try {
    const answer = await new Promise<string | LookupAddress[]>((resolve, reject) => {
      lookup(hostname, { all: true }, (error, found) => (error ? reject(error) : resolve(found)));
    });
    // Lookup functions written before `all` existed answer with one address.
    const addresses = typeof answer === 'string' ? [answer] : answer.map(({ address }) => address);
    if (addresses.length === 0 || !addresses.every((address) => isIP(address))) {
      throw new Error('lookup gave no IP address');
    }
    const family = isIP(addresses[0]!);
    const preferred = addresses.filter((address) => isIP(address) === family);
    const others = addresses.filter((address) => isIP(address) !== family);
    return [...preferred.flatMap((address) => [address, ...others.splice(0, 1)]), ...others];
  } catch (error) {
    throw Failure.from(error, 'DNS_FAILED', `the name ${hostname} could not be resolved`);
  }
}

/** Asks the caller's guard. It sees one spelling of each address, so none can slip past it in disguise. */
export function isAllowed(address: string, allowAddress: ((ip: string) => unknown) | undefined): boolean {
  if (!allowAddress) return true;
  let verdict: unknown;
  try {
    verdict = allowAddress(canonical(address));
  } catch (error) {
    throw Failure.from(error, 'HOOK_FAILED', 'allowAddress threw');
  }
  // A promise is truthy, and would let everything through.
  if (dropPromise(verdict)) throw new Failure('HOOK_FAILED', 'allowAddress must not return a promise');
  return Boolean(verdict);
}

export function blocked(addresses: readonly string[]): Failure {
  return new Failure('ADDRESS_BLOCKED', `allowAddress refused ${addresses.map(canonical).join(', ')}`);
}

function canonical(address: string): string {
  if (isIP(address) !== 6) return address;
  return new SocketAddress({ address, family: 'ipv6' }).address.replace(/^::ffff:(?=\d+\.)/, '');
}
