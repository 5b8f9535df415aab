import { dropPromise } from '../shapes.js';

/** A schema of zod, valibot, arktype or any other library that follows the Standard Schema interface. */
export interface StandardSchema<Output = unknown> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Validation<Output> | Promise<Validation<Output>>;
    readonly types?: { readonly output: Output } | undefined;
  };
}

type Validation<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

const MOST_LISTED = 10;

/** What the schema makes of a value. Otherwise throws a TypeError, with all the schema's complaints as `issues`. */
export function validate<Output>(schema: StandardSchema<Output>, value: unknown, what: string): Output {
  if (typeof schema?.['~standard']?.validate !== 'function') {
    throw new TypeError('json() takes a Standard Schema, such as one of zod, valibot or arktype');
  }
  const result = schema['~standard'].validate(value);
  if (dropPromise(result))
    throw new TypeError('json() is synchronous, and so cannot use an asynchronous schema');
  const validation = result as Validation<Output>;
  if (!validation.issues) return validation.value;
  const { issues } = validation;
  const listed = Array.from(issues).slice(0, MOST_LISTED).map(describe);
  if (issues.length > MOST_LISTED) listed.push(`and ${issues.length - MOST_LISTED} more`);
  throw Object.assign(new TypeError(`${what} does not match the schema: ${listed.join('; ')}`), { issues });
}

function describe({ message, path = [] }: Issue): string {
  const keys = Array.from(path, (step) => String(typeof step === 'object' ? step.key : step));
  return keys.length > 0 ? `${keys.join('.')}: ${message}` : message;
}
