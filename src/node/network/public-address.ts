import { BlockList, isIP } from 'node:net';

// From IANA's special-purpose address registries: what is not globally reachable, and multicast.
const SPECIAL_V4 = [
  '0.0.0.0/8',
  '10.0.0.0/8',
  '100.64.0.0/10',
  '127.0.0.0/8',
  '169.254.0.0/16',
  '172.16.0.0/12',
  '192.0.0.0/24',
  '192.0.2.0/24',
  '192.88.99.0/24',
  '192.168.0.0/16',
  '198.18.0.0/15',
  '198.51.100.0/24',
  '203.0.113.0/24',
  '224.0.0.0/3',
];
const SPECIAL_V6 = ['2001::/23', '2001:db8::/32', '2002::/16', '3fff::/20'];

/** IPv6 prefixes whose last 32 bits are the IPv4 address really reached: mapped, and NAT64. */
const IPV4_CARRIERS = ['::ffff:', '64:ff9b::'];

let ranges: { unicast: BlockList; special: BlockList } | undefined;

/**
 * Whether an IP address is on the public internet: false for loopback, private, link-local (cloud metadata
 * included), shared, reserved, documentation and multicast ranges, and for anything that is not an address.
 * Pass it as `allowAddress` when fetching URLs that others supply.
 */
export function isPublicAddress(ip: string): boolean {
  const family = typeof ip === 'string' && !ip.includes('%') ? isIP(ip) : 0;
  if (family === 0) return false;
  const address = family === 4 ? `::ffff:${ip}` : ip;
  ranges ??= {
    unicast: listOf(['2000::/3', ...carried(['0.0.0.0/0'])]),
    special: listOf([...SPECIAL_V6, ...carried(SPECIAL_V4)]),
  };
  return ranges.unicast.check(address, 'ipv6') && !ranges.special.check(address, 'ipv6');
}

function carried(ipv4Ranges: string[]): string[] {
  return IPV4_CARRIERS.flatMap((carrier) =>
    ipv4Ranges.map((range) => carrier + range.replace(/\d+$/, (bits) => String(96 + Number(bits)))),
  );
}

function listOf(ipv6Ranges: string[]): BlockList {
  const list = new BlockList();
  for (const range of ipv6Ranges) {
    const [address = '', bits] = range.split('/');
    list.addSubnet(address, Number(bits), 'ipv6');
  }
  return list;
}
