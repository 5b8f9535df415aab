/** The command was called wrongly. It ends with status 2. */
export class UsageError extends Error {}

/** Runs a step whose failure is the user's to mend. */
export function asUsage<T>(step: () => T, context = ''): T {
  try {
    return step();
  } catch (error) {
    throw new UsageError(
      context + (error as Error).message.replace(/\. To specify a positional.*/s, '').replaceAll('\n', ' '),
    );
  }
}
