// Exports every post with its comments, one a line. After Ctrl-C, run it again and it goes on from its saved page.
// Usage: node export.js http://localhost:3000 posts.ndjson
import { appendFileSync, existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { MultiClient } from 'multiclient';
import { showProgress } from 'multiclient/progress';

const [baseUrl, output = 'posts.ndjson'] = process.argv.slice(2);
const [bookmark, PAGE] = [`${output}.page`, 20];
const linesOf = (path = '') =>
  existsSync(path) ? readFileSync(path, 'utf8').split('\n').filter(Boolean) : [];
// A page that was half done is fetched again, and what the output has of it is skipped.
const written = new Set(linesOf(output).map((line) => JSON.parse(line).id));
const [first = `/posts?_page=1&_limit=${PAGE}`] = linesOf(bookmark);

const client = new MultiClient({ baseUrl, adaptive: true, retry: 3, failOnStatus: true });
const stop = new AbortController();
process.once('SIGINT', () => stop.abort());
/** @type {number | undefined} */
let total;
const endProgress = showProgress(client, { total: () => total });

try {
  for await (const { response, next } of client.pages(first, { signal: stop.signal })) {
    const left = Number(response.headers['x-total-count']) - written.size;
    total ??= left + Math.ceil(left / PAGE);
    const posts = /** @type {{ id: number }[]} */ (response.json()).filter(({ id }) => !written.has(id));
    const inputs = posts.map((post) => ({ url: `/posts/${post.id}/comments`, context: post }));
    for await (const { request, response, error } of client.each(inputs, { drain: stop.signal })) {
      if (!error)
        appendFileSync(output, `${JSON.stringify({ ...request.context, comments: response.json() })}\n`);
      else if (!stop.signal.aborted) throw error;
    }
    // A Link header gives a URL. With a `next` function of your own, save what that returns, as JSON.
    if (stop.signal.aborted || typeof next !== 'string') break;
    writeFileSync(`${bookmark}.new`, next);
    renameSync(`${bookmark}.new`, bookmark);
  }
} catch (error) {
  if (!stop.signal.aborted) throw error;
} finally {
  endProgress();
  await client.close();
}
if (stop.signal.aborted) process.exitCode = 130;
