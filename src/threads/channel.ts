import type { MessagePort } from 'node:worker_threads';

type Calls = Record<string, (...args: never[]) => unknown>;

interface Question {
  id: number;
  name: string;
  args: never[];
}

/** An error crosses as its parts, because cloning one drops its `code`. */
interface Answer {
  id: number;
  value?: unknown;
  error?: { message: string; code: unknown };
}

export type Ask<C extends Calls> = <Name extends keyof C & string>(
  name: Name,
  ...args: Parameters<C[Name]>
) => Promise<Awaited<ReturnType<C[Name]>>>;

/** Answers the other side's calls, without keeping this thread alive. */
export function answerOn(port: MessagePort, calls: Calls): void {
  const answer = async ({ id, name, args }: Question): Promise<void> => {
    try {
      port.postMessage({ id, value: await calls[name]!(...args) } satisfies Answer);
    } catch (thrown) {
      const { message, code } = Object(thrown) as Record<string, unknown>;
      const error = { message: String(message ?? thrown), code: typeof code === 'string' ? code : undefined };
      port.postMessage({ id, error } satisfies Answer);
    }
  };
  port.on('message', (question: Question) => void answer(question));
  port.unref();
}

/** Calls the other side. The port keeps this thread alive only while an answer is awaited. */
export function askOn<C extends Calls>(port: MessagePort): Ask<C> {
  const waiting = new Map<number, { resolve(value: never): void; reject(error: Error): void }>();
  const gone = (): Error => new Error('the thread that shared it has gone, or the port was closed');
  let lastId = 0;
  let closed = false;

  port.on('message', ({ id, value, error }: Answer) => {
    const call = waiting.get(id);
    waiting.delete(id);
    if (waiting.size === 0) port.unref();
    if (error) call?.reject(Object.assign(new Error(error.message), { code: error.code }));
    else call?.resolve(value as never);
  });
  port.on('close', () => {
    closed = true;
    for (const call of waiting.values()) call.reject(gone());
    waiting.clear();
  });
  port.unref();

  return (name, ...args) =>
    new Promise((resolve, reject) => {
      port.ref();
      // A port that closed before we listened to it tells no one, but cannot be referenced any more.
      if (closed || !(port as MessagePort & { hasRef(): boolean }).hasRef()) throw gone();
      waiting.set(++lastId, { resolve, reject });
      port.postMessage({ id: lastId, name, args });
    });
}
