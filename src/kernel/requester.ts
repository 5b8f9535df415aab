import type { Feature } from './feature.js';
import type { Kernel, Submission } from './kernel.js';
import { type Options, readExtension } from './options/layers.js';
import type { Handle } from './types/outcome.js';
import type { RequestDefaults, RequestInput, RequestOptions } from './types/request.js';

/**
 * The ways to send requests: what a `MultiClient` and the result of its `extend` have in common.
 *
 * @typeParam Context - The type of the `context` that your requests carry.
 * @typeParam Only - What a light client adds to the type of each request's options, to rule out those that it lacks.
 */
export interface Requester<Context = unknown, Only = unknown> {
  /**
   * Submits a request. It neither throws nor emits before it returns: a bad URL or option fails this one
   * request with `INVALID_REQUEST`. The options are read now, and later changes to them have no effect.
   */
  request<C extends Context = Context>(
    input: RequestInput<C, Only>,
    options?: RequestOptions<C> & Only,
  ): Handle<C>;

  /** `request` with the method GET. */
  get<C extends Context = Context>(
    input: RequestInput<C, Only>,
    options?: RequestOptions<C> & Only,
  ): Handle<C>;
  /** `request` with the method HEAD. */
  head<C extends Context = Context>(
    input: RequestInput<C, Only>,
    options?: RequestOptions<C> & Only,
  ): Handle<C>;
  /** `request` with the method POST. */
  post<C extends Context = Context>(
    input: RequestInput<C, Only>,
    options?: RequestOptions<C> & Only,
  ): Handle<C>;
  /** `request` with the method PUT. */
  put<C extends Context = Context>(
    input: RequestInput<C, Only>,
    options?: RequestOptions<C> & Only,
  ): Handle<C>;
  /** `request` with the method PATCH. */
  patch<C extends Context = Context>(
    input: RequestInput<C, Only>,
    options?: RequestOptions<C> & Only,
  ): Handle<C>;
  /** `request` with the method DELETE. */
  delete<C extends Context = Context>(
    input: RequestInput<C, Only>,
    options?: RequestOptions<C> & Only,
  ): Handle<C>;

  /**
   * Another layer of defaults, which shares the client's queue, limits, connections and events, and needs no
   * closing. Throws a `TypeError` that names the option, if one is unknown or has a bad value.
   */
  extend(defaults: RequestDefaults<Context> & Only): Requester<Context, Only>;
}

/** What a client or an `extend` sends with. */
export interface Scope extends Submission {
  readonly kernel: Kernel;
  readonly features: readonly Feature[];
}

/** The key of the method that gives a requester's scope. A field would be printed, credentials and all. */
export const SCOPE = Symbol();

export function scopeOf(requester: object): Scope {
  return (requester as { [SCOPE](): Scope })[SCOPE]();
}

/** The kernel's own methods of a `Requester`. */
export const METHODS = {
  request(this: object, input: unknown, options?: unknown): Handle {
    const scope = scopeOf(this);
    return scope.kernel.submit(input, options, scope)!;
  },

  extend(this: object, defaults: unknown): object {
    const { kernel, features, base } = scopeOf(this);
    return new (extensionClassOf(features))({ kernel, features, base: readExtension(defaults, base) });
  },
};

for (const name of ['get', 'head', 'post', 'put', 'patch', 'delete']) {
  const method = name.toUpperCase();
  (METHODS as Options)[name] = function (this: object, input: unknown, options?: unknown): Handle {
    const { kernel, base } = scopeOf(this);
    return kernel.submit(input, options, { base, method })!;
  };
}

/** Puts methods and getters on a class, as if they had been written there. */
export function addMembers(
  { prototype }: { prototype: object },
  members: readonly (object | undefined)[],
): void {
  for (const each of members)
    for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(each ?? {})))
      Object.defineProperty(prototype, name, { ...member, enumerable: false });
}

export function addFunctions(requester: object, scope: Scope): void {
  for (const { functions } of scope.features)
    for (const name in functions) (requester as Options)[name] = functions[name]!(scope);
}

type ExtensionClass = new (scope: Scope) => object;

const extensionClasses = new WeakMap<readonly Feature[], ExtensionClass>();

function extensionClassOf(features: readonly Feature[]): ExtensionClass {
  const known = extensionClasses.get(features);
  if (known) return known;
  /** A layer of defaults. The kernel does not know of it, so it is collected like any other object. */
  class Extension {
    readonly #scope: Scope;

    constructor(scope: Scope) {
      addFunctions(this, (this.#scope = scope));
    }

    [SCOPE](): Scope {
      return this.#scope;
    }
  }
  addMembers(Extension, [METHODS, ...features.map(({ methods }) => methods)]);
  extensionClasses.set(features, Extension);
  return Extension;
}
