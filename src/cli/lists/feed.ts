import { trim } from './entry.js';

/** RSS 2.0, Atom 0.3 and 1.0, and RSS 1.0. */
export const FEED_ROOTS = new Set(['rss', 'feed', 'rdf']);

export interface Link {
  readonly text: string;
  readonly line: number;
}

interface Element {
  readonly name: string;
  readonly attributes: Readonly<Record<string, string>>;
  readonly line: number;
  /** What a relative link within it is relative to. */
  readonly base: string;
}

const ALTERNATE = /^(?:(?:http:\/\/www\.iana\.org\/assignments\/relation\/)?alternate)?$/i;

/** Finds the pages of a feed's items as its elements open and close. The feed's own links and attachments are none. */
export class FeedLinks {
  private readonly isAtom: boolean;
  /** How many elements stand above an item. RSS 2.0 has a `<channel>` between. */
  private readonly itemDepth: number;
  private readonly url: string;
  private readonly path: Element[] = [];
  /** Of the item that is open, by their text. */
  private readonly links = new Map<string, Link>();
  private permalink: Link | undefined;

  constructor(root: string, url: string) {
    this.isAtom = root === 'feed';
    this.itemDepth = root === 'rss' ? 2 : 1;
    this.url = url;
  }

  open(name: string, attributes: Element['attributes'], line: number): void {
    const outer = this.path.at(-1)?.base ?? this.url;
    const own = attributes['xml:base'];
    this.path.push({ name, attributes, line, base: (own && URL.parse(own, outer)?.href) || outer });
  }

  /** Returns an item's links once it ends. `text` is that of the element that closes. */
  close(text: string): Link[] {
    const { path, itemDepth, isAtom } = this;
    const item = path[itemDepth];
    const element = path.pop()!;
    if (!item || !(isAtom ? /^(?:[^:]+:)?entry$/ : /^item$/).test(item.name)) return [];
    if (element === item) return this.take();
    if (path.length > itemDepth + 1) return [];

    const { name, attributes } = element;
    // With the item's own prefix, since `<atom:link>` in RSS and `<media:link>` mean other things.
    if (name === item.name.replace(/entry$|item$/, 'link') && ALTERNATE.test(trim(attributes.rel ?? ''))) {
      const link = linkOf(attributes.href ?? text, element, isAtom);
      if (link) this.links.set(link.text, link);
    } else if (name === 'guid' && attributes.ispermalink !== 'false' && /^https?:/i.test(trim(text))) {
      this.permalink = linkOf(text, element, false);
    }
    return [];
  }

  private take(): Link[] {
    const links = this.links.size === 0 && this.permalink ? [this.permalink] : [...this.links.values()];
    this.links.clear();
    this.permalink = undefined;
    return links;
  }
}

/** RSS has no relative links, so there `example.com/a` means a host, and only `/a` a path. */
function linkOf(written: string, { line, base }: Element, isAtom: boolean): Link | undefined {
  const text = trim(written);
  if (!text) return undefined;
  // Resolving would hide bytes that could not be decoded.
  const isRelative =
    (isAtom ? !/^[a-z][a-z\d+.-]*:/i.test(text) : text.startsWith('/')) && !text.includes('\ufffd');
  return { text: (isRelative && URL.parse(text, base)?.href) || text, line };
}
