/** Runs a task once the current stack has unwound. */
export function soon(task: () => unknown): void {
  void Promise.resolve().then(task);
}
