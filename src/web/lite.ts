/// <reference lib="esnext.disposable" preserve="true" />
import { addFeatures, Client, type ClientMembers } from '../kernel/client.js';
import type { Feature } from '../kernel/feature.js';
import { checkArray, needsFeature, refuse } from '../kernel/options/checks.js';
import type { Requester } from '../kernel/requester.js';
import type { ClientOptions } from '../kernel/types/client-options.js';
import type { RequestDefaults } from '../kernel/types/request.js';
import { BASIC_FEATURES, webParts } from './parts.js';

export * from './common.js';
export * from '../features/index.js';
export type { Feature } from '../kernel/feature.js';
export { uploadProgress } from './upload-progress.js';

/** The options that each feature brings. Without it, they are type errors, and are refused at run time. */
const OPTIONS = {
  adaptive: ['adaptive', 'isRefusal'],
  batches: ['required'],
  breaker: ['breaker'],
  dedupe: ['dedupe'],
  hedge: ['hedgeAfter'],
  interceptors: ['interceptors'],
  retry: ['retry'],
} as const;

/** The members that each brings. */
interface Members {
  batches: 'all' | 'allSettled' | 'each' | 'queue';
  pages: 'pages';
  streams: 'stream' | 'fetch' | 'sse';
}

/** The type of an option whose feature is missing. No value has it. */
interface NeedsFeature<Name> {
  readonly importFromLite: Name;
  readonly impossible: never;
}

type Only<Given extends string> = {
  [Name in Exclude<keyof typeof OPTIONS, Given> as (typeof OPTIONS)[Name][number]]?:
    NeedsFeature<Name> | undefined;
} & ('tokens' extends Given
  ? unknown
  : { auth?: { username: string } | { bearer: string | NeedsFeature<'tokens'> } | false | undefined });

/** The ways to send requests with these features: what a light client and the result of its `extend` have in common. */
export type LiteRequester<Context = unknown, Given extends string = never> = Omit<
  Requester<Context, Only<Given>>,
  Members[Exclude<keyof Members, Given>] | 'extend'
> & {
  /** Another layer of defaults, which shares the client's queue, limits and events, and needs no closing. */
  extend(defaults: RequestDefaults<Context> & Only<Given>): LiteRequester<Context, Given>;
};

/** A client on `fetch` with the features that are named. */
export type LiteClient<Context = unknown, Given extends string = never> = Client<Context> &
  Omit<ClientMembers, 'status' extends Given ? never : 'status'> &
  LiteRequester<Context, Given>;

/**
 * Makes a client that has only the features that it is given, so that a bundle holds no others. Throws a `TypeError`
 * that names the option, if one is unknown, has a bad value or needs another feature.
 *
 * @typeParam Context - The type of the `context` that your requests carry.
 * @typeParam Given - The features' names. They are inferred unless you give `Context`.
 */
export function createClient<Context = unknown, Given extends string = never>(
  options: ClientOptions<Context> & Only<NoInfer<Given>> = {},
  features: readonly Feature<Given>[] = [],
): LiteClient<Context, Given> {
  for (const each of checkArray('features', features))
    if (typeof each !== 'object' || !(each as Feature | null)?.name)
      refuse('each of features', "a feature of 'multiclient/lite'", each);
  const all = [...new Set([...BASIC_FEATURES, ...features])];
  class Lite extends Client<Context> {}
  addFeatures(Lite, all);
  return new Lite(webParts(options, all, explainUnknown)) as LiteClient<Context, Given>;
}

function explainUnknown(option: string): string | undefined {
  const found = Object.entries<readonly string[]>(OPTIONS).find(([, names]) => names.includes(option));
  return found && needsFeature(option, found[0]);
}
