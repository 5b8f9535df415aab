import type { HttpResponse, OutgoingRequest } from '../index.js';
import { harmless, isSecret } from './text.js';

function write(mark: string, first: string, headers: object): void {
  const fields = (Object.entries(headers) as [string, string | string[] | undefined][]).flatMap(
    ([name, values]) =>
      [values ?? []].flat().map((value) => `${name}: ${isSecret(name) ? '(hidden)' : value}`),
  );
  process.stderr.write([first, ...fields, ''].map((line) => `${mark} ${harmless(line)}\n`).join(''));
}

/** The heads that `-v` shows, marked as curl marks them. */
export const traceHeads = {
  sent: ({ method, url, headers }: OutgoingRequest): void => write('>', `${method} ${url}`, headers),
  received(response: HttpResponse): void {
    for (const { httpVersion, status, url, headers } of [...response.history, response])
      write('<', `HTTP/${httpVersion} ${status} ${url}`, headers);
  },
};
