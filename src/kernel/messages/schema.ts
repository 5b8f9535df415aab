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

export function startValidation<Output>(
  schema: StandardSchema<Output>,
  value: unknown,
): Validation<Output> | Promise<Validation<Output>> {
  if (typeof schema?.['~standard']?.validate !== 'function') {
    throw new TypeError('json() takes a Standard Schema, such as one of zod, valibot or arktype');
  }
  return schema['~standard'].validate(value);
}

/** What the schema has made of a response's value. Otherwise throws a TypeError, with all its complaints as `issues`. */
export function validValue<Output>(
  result: Validation<Output> | Promise<Validation<Output>>,
  status: number,
): Output {
  if (dropPromise(result))
    throw new TypeError('json() is synchronous, and so cannot use an asynchronous schema');
  const validation = result as Validation<Output>;
  if (!validation.issues) return validation.value;
  const { issues } = validation;
  const listed = Array.from(issues).slice(0, MOST_LISTED).map(describe);
  if (issues.length > MOST_LISTED) listed.push(`and ${issues.length - MOST_LISTED} more`);
  throw Object.assign(
    new TypeError(`The response (status ${status}) does not match the schema: ${listed.join('; ')}`),
    { issues },
  );
}

function describe({ message, path = [] }: Issue): string {
  const keys = Array.from(path, (step) => String(typeof step === 'object' ? step.key : step));
  return keys.length > 0 ? `${keys.join('.')}: ${message}` : message;
}
