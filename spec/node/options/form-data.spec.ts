import { expect } from 'chai';
import PackageForm from 'form-data';
import { once } from 'node:events';
import { createReadStream, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { tempFolder } from '../../support/child.js';
import { fails, jsonOf, newClient, until } from '../../support/client.js';
import { seededBytes } from '../../support/random.js';
import { answer, byPath, echo, never, serve } from '../../support/servers.js';

const BYTES = seededBytes(3_000_000);

function formWith(value) {
  const form = new PackageForm();
  form.append('title', 'voilà');
  form.append('file', value, 'a.bin');
  return form;
}

function fileStream() {
  const path = join(tempFolder(), 'file');
  writeFileSync(path, BYTES);
  return createReadStream(path);
}

async function expectForm(handle) {
  const { headers, body } = await jsonOf(handle);
  const fields = await new Response(Buffer.from(body, 'latin1'), { headers }).formData();
  expect(fields.get('title')).to.equal('voilà');
  expect(BYTES.equals(Buffer.from(await fields.get('file').arrayBuffer()))).to.equal(true);
  return headers;
}

describe('a form of the package form-data', () => {
  it('is sent with its own type, and its length if that can be known', async () => {
    const { url } = await serve(echo);
    const client = newClient();
    expect(await expectForm(client.request(url, { body: formWith(fileStream()) }))).to.have.property(
      'content-length',
    );
    const unknown = formWith(Readable.from([BYTES.subarray(0, 9), BYTES.subarray(9)]));
    await expectForm(client.request(url, { body: unknown, headers: unknown.getHeaders() }));
  });

  it('is sent again if it holds no stream, and never empty if it does', async () => {
    const { url } = await serve(byPath({ '/moved': answer(307, { location: '/' }) }));
    const client = newClient();
    await expectForm(client.request(`${url}/moved`, { body: formWith(BYTES) }));
    await expectForm(client.request(`${url}/moved`, { body: () => formWith(fileStream()) }));
    const body = formWith(fileStream());
    await fails(client.request(`${url}/moved`, { body }), 'BODY_FAILED');
    await fails(client.request(url, { body }), 'INVALID_REQUEST', 'have been read');
  });

  it('fails when its file is missing, and has its file closed on a cancel', async () => {
    const site = await serve(never);
    const missing = join(tempFolder(), 'missing');
    await fails(
      newClient().request(site.url, { body: formWith(createReadStream(missing)) }),
      'BODY_FAILED',
      missing,
    );
    const client = newClient();
    const file = fileStream();
    client.pause();
    const handle = client.request(site.url, { body: formWith(file) });
    await once(file, 'ready');
    handle.cancel();
    await until(() => file.closed);
  });
});
