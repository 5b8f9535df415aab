import { createClient, uploadProgress } from 'multiclient/lite';

/** @typedef {import('multiclient/lite').RequestError} RequestError */

const PRIORITY = { search: 3, upload: 2, inView: 1, outOfView: 0 };

/** @type {import('multiclient/lite').LiteClient<string, 'uploadProgress'>} Each request's context is its name in the view of the queue. */
const client = createClient({ maxConcurrency: 4, failOnStatus: true }, [uploadProgress]);
// Long uploads must leave slots for the rest.
client.setLimits('uploads', { maxConcurrency: 2 });

/** @param {string} id */
const byId = (id) => /** @type {HTMLInputElement} */ (document.getElementById(id));

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} [fields]
 */
const make = (tag, fields) => Object.assign(document.createElement(tag), fields);

/** Codes are for programs, so the page says what happened in words. @param {RequestError} error */
function reasonOf({ code, status = 0 }) {
  if (code === 'HTTP_STATUS') return status >= 500 ? 'the server had a problem' : 'the server refused it';
  if (code.endsWith('TIMEOUT')) return 'it took too long';
  return code === 'NETWORK_FAILED' || code === 'CONNECTION_LOST' ? 'no connection' : 'something went wrong';
}

// Search as you type. `replaces` cancels the search before, so an old answer never overwrites a new one.
byId('search').addEventListener('input', () => {
  const q = byId('search').value.trim();
  /** @param {string} textContent @param {string[]} words */
  const show = (textContent, words = [], className = 'note') => {
    Object.assign(byId('found'), { textContent, className });
    byId('results').replaceChildren(...words.map((word) => make('li', { textContent: word })));
  };
  show('Searching…');
  client
    .get('/search', {
      query: { q },
      replaces: 'search',
      priority: PRIORITY.search,
      context: `Search "${q}"`,
    })
    .json()
    .then(
      (found) => {
        const words = /** @type {string[]} */ (found);
        show(`${words.length} found`, words);
      },
      (/** @type {RequestError} */ error) =>
        error.code === 'CANCELLED' || show(`Failed: ${reasonOf(error)}`, [], 'failed'),
    );
});

// Uploads, with progress and cancel.
/** @param {File} file */
async function upload(file) {
  const bar = make('progress', { value: 0, ariaLabel: file.name });
  const cancel = make('button', { textContent: 'Cancel', ariaLabel: `Cancel ${file.name}` });
  const status = make('span', { role: 'status', tabIndex: -1, textContent: 'Waiting its turn' });
  const name = make('b', { textContent: file.name });
  byId('uploads').appendChild(make('li')).append(name, bar, cancel, status);
  const handle = client.post('/upload', {
    body: file,
    limitKey: 'uploads',
    priority: PRIORITY.upload,
    context: `Upload ${file.name}`,
    onProgress({ direction, transferred }) {
      if (direction !== 'upload') return;
      bar.value = transferred / (file.size || 1);
      // A screen reader would repeat it at each change.
      if (status.textContent !== 'Uploading') status.textContent = 'Uploading';
    },
  });
  cancel.addEventListener('click', () => handle.cancel());
  status.textContent = await handle.then(
    () => ((bar.value = 1), 'Done'),
    (/** @type {RequestError} */ error) =>
      error.code === 'CANCELLED' ? 'Cancelled' : `Failed: ${reasonOf(error)}`,
  );
  status.classList.toggle('failed', handle.state === 'failed');
  if (document.activeElement === cancel) status.focus();
  // It keeps its room. If the rows moved, a double click would reach the next row's button.
  cancel.style.visibility = 'hidden';
}
byId('sample').addEventListener(
  'click',
  () => void upload(new File([new Uint8Array(30_000_000)], 'sample.bin')),
);
byId('files').addEventListener('change', () => {
  for (const file of byId('files').files ?? []) void upload(file);
  byId('files').value = '';
});

// Pictures, whose priorities follow the scrolling.
/** @type {Map<Element, import('multiclient').Handle>} */
const loading = new Map();
const watcher = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) {
    const handle = loading.get(target);
    if (handle) handle.priority = isIntersecting ? PRIORITY.inView : PRIORITY.outOfView;
  }
  showQueue();
});

/** @type {Map<HTMLElement, number>} The cells whose pictures have failed, with their numbers. */
const failed = new Map();
let lastReason = '';

function showFailures() {
  const count = `${failed.size} ${failed.size === 1 ? 'picture' : 'pictures'}`;
  byId('failures').textContent = failed.size > 0 ? `${count} failed: ${lastReason}` : '';
  // Unlike `disabled`, this leaves the keyboard's focus where it is.
  byId('retry').ariaDisabled = String(failed.size === 0);
}

function retryAll() {
  for (const [cell, number] of failed) void load(cell, number, true);
}
byId('retry').addEventListener('click', retryAll);
addEventListener('online', retryAll);

/** @param {HTMLElement} cell @param {number} number @param {true} [again] */
async function load(cell, number, again) {
  const name = `Picture ${number}`;
  const handle = client.get('/picture', { query: { number, again }, context: name });
  cell.textContent = name;
  loading.set(cell, handle);
  watcher.observe(cell);
  if (failed.delete(cell)) showFailures();
  try {
    const src = URL.createObjectURL((await handle).response.blob());
    cell.replaceChildren(make('img', { src, alt: name, onload: () => URL.revokeObjectURL(src) }));
  } catch (error) {
    const textContent = `${name} failed. Try\u00a0again`;
    const onclick = () => (cell.focus(), load(cell, number, true));
    lastReason = reasonOf(/** @type {RequestError} */ (error));
    cell.replaceChildren(make('button', { className: 'failed', textContent, title: lastReason, onclick }));
    failed.set(cell, number);
    showFailures();
  }
  loading.delete(cell);
  watcher.unobserve(cell);
}
for (let number = 1; number <= 120; number++)
  void load(byId('grid').appendChild(make('li', { tabIndex: -1 })), number);

// The live view of the queue.
function showQueue() {
  const { running, queued } = client.counts;
  const handles = client
    .handles()
    .sort((a, b) => Number(b.state === 'running') - Number(a.state === 'running') || b.priority - a.priority);
  byId('counts').textContent = `${running} running, ${queued} waiting`;
  byId('queue').replaceChildren(
    ...handles.map(({ request, state, priority }) =>
      make('li', {
        className: state,
        textContent: `${request.context}, ${state === 'running' ? state : `priority ${priority}`}`,
      }),
    ),
  );
}
// A search that replaces a waiting one leaves the counts as they were, so only `cancel` tells of it.
client.on('counts', showQueue).on('start', showQueue).on('cancel', showQueue);
