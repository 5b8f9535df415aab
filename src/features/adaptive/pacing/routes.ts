import { RecentMap } from '../../../kernel/collections/recent-map.js';
import { originOf } from '../../../kernel/messages/url.js';

/** So many starts of paths are remembered, of so many segments of this length. More cost memory, and fewer a scout. */
const MOST_PREFIXES = 1024;
const DEPTH = 8;
const LONGEST_SEGMENT = 128;
/** So many URLs are kept parsed, since the first of each spent quota is looked at whenever a job is chosen. */
const MOST_PARSED = 256;
/** When so many branches of a path agree, the rest are taken to. More cost refusals, and fewer hold the wrong route. */
const ENOUGH_BRANCHES = 3;

/** Where a request goes. */
export interface Target {
  readonly href: string;
  readonly method?: string;
}

export interface Route {
  /** From the root to the whole path with the method, with a star for each id. */
  readonly prefixes: readonly string[];
  /** The first id in the path, or else empty. */
  readonly id: string;
  readonly method: string;
}

/** A segment with a digit is taken for an id. A leading `/api` or version tells nothing. */
function parse(href: string, method: string): Route {
  const path = href.slice(originOf(href).length).replace(/^(\/api|\/v\d+)*\/|\?.*/g, '');
  const segments = path.split('/', DEPTH).map((segment) => segment.slice(0, LONGEST_SEGMENT));
  const isId = (segment: string): boolean => /\d/.test(segment) && !/^v\d+$/.test(segment);
  let prefix = '';
  const prefixes = segments.map((segment) => (prefix += isId(segment) ? '/*' : `/${segment}`));
  return { prefixes: ['', ...prefixes, `${prefix} ${method}`], id: segments.find(isId) ?? '', method };
}

/** What each route has been found to draw on, and a guess for a new route from those that begin like it. */
export class Routes<Family extends { readonly isNarrow: boolean }> {
  private readonly known = new RecentMap<string, { family: Family; branches: number }>(MOST_PREFIXES);
  private readonly parsed = new RecentMap<string, Route>(MOST_PARSED);

  of({ href, method = 'GET' }: Target): Route {
    let route = this.parsed.get(href);
    if (route?.method !== method) this.parsed.set(href, (route = parse(href, method)));
    return route;
  }

  find({ prefixes }: Route): Family | undefined {
    const depth = prefixes.findLastIndex((prefix) => this.known.has(prefix));
    if (depth < 0) return undefined;
    const { family, branches } = this.known.get(prefixes[depth]!)!;
    const isLikely = branches >= ENOUGH_BRANCHES || (depth > 0 && !family.isNarrow);
    return isLikely || depth === prefixes.length - 1 ? family : undefined;
  }

  learn({ prefixes }: Route, family: Family): void {
    let isNewBranch = true;
    for (const prefix of prefixes.toReversed()) {
      const old = this.known.get(prefix);
      const branches = old?.family === family ? old.branches : 0;
      this.known.set(prefix, isNewBranch || !old ? { family, branches: branches + 1 } : old);
      isNewBranch &&= branches === 0;
    }
  }
}
