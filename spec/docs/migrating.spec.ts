import { expect } from 'chai';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { runInThisContext } from 'node:vm';
import { ROOT } from '../support/child.js';
import { fails, newClient } from '../support/client.js';
import { answer, byPath, never, serve } from '../support/servers.js';

/** The rows of the table of the commonest calls, each with the code of its cells. */
const CALLS = readFileSync(join(ROOT, 'docs/migrating.md'), 'utf8')
  .match(/^\| To +\| ky .*\n.*\n((?:\|.*\n)+)/m)[1]
  .trim()
  .split('\n')
  .map((row) => {
    const [, name, ky, , ours] = row.split('|').map((cell) => cell.trim().replaceAll('`', ''));
    return { name, ky, ours };
  });

const USER = { name: 'Ann' };
const seenBy = async (handle) => (await handle).response.json();

/** For each row, a check of what its code gives. Unless a path has its own answer, the server echoes the request. */
const CHECKS = {
  'Make api': async (api) => expect(await api.get('/a').json()).to.include({ url: '/v1/a' }),
  'Get JSON': async (json) => expect(await json).to.include({ method: 'GET', url: '/v1/users/7' }),
  'Get text': async (text) => expect(await text).to.equal('Read me'),
  'Send a query': async (handle) => expect(await seenBy(handle)).to.include({ url: '/v1/users?page=2' }),
  'Post JSON': async (handle) =>
    expect(await seenBy(handle)).to.include({ method: 'POST', url: '/v1/users', body: JSON.stringify(USER) }),
  'Put with headers': async (handle) =>
    expect(await seenBy(handle)).to.nested.include({
      method: 'PUT',
      body: JSON.stringify(USER),
      'headers.x-team': 'a',
    }),
  Delete: async (handle) => expect(await seenBy(handle)).to.include({ method: 'DELETE', url: '/v1/users/7' }),
  'Upload a form': async (handle) =>
    expect((await seenBy(handle)).body).to.include('name="title"\r\n\r\nHoliday'),
  'Time out or cancel': (handle, aborter) => (aborter.abort(), fails(handle, 'CANCELLED')),
  'Catch a status': async (status) => expect(await status).to.equal(410),
};

describe("the migration page's commonest calls", () => {
  it('are all run here', () => {
    expect(CALLS.map(({ name }) => name)).to.deep.equal(Object.keys(CHECKS));
  });

  it("are at most a word longer than ky's", () => {
    const wordsIn = (code) => code.match(/\w+/g).length;
    for (const { ky, ours } of CALLS) expect(wordsIn(ours), ours).to.be.at.most(wordsIn(ky) + 1);
  });

  for (const { name, ours } of CALLS) {
    it(`${name.toLowerCase()}, as written`, async () => {
      const site = await serve(
        byPath({ '/v1/readme': answer(200, {}, 'Read me'), '/v1/slow': never, '/v1/gone': answer(410) }),
      );
      const aborter = new AbortController();
      const form = new FormData();
      form.append('title', 'Holiday');
      const given = {
        client: newClient(),
        url: `${site.url}/v1`,
        user: USER,
        headers: { 'x-team': 'a' },
        form,
        signal: aborter.signal,
      };
      const run = (code, names) => runInThisContext(`({ ${Object.keys(names).join()} }) => ${code}`)(names);
      await CHECKS[name](run(ours, { ...given, api: run(CALLS[0].ours, given) }), aborter);
    });
  }
});
