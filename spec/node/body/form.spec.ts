import { expect } from 'chai';
import { appendFileSync, readdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { Form } from '../../../src/index.js';
import { tempFolder } from '../../support/child.js';
import { fails, jsonOf, newClient, rejection, until } from '../../support/client.js';
import { echo, serve, serveSocket } from '../../support/servers.js';

/** Sends a body, and reads what arrived with Node.js's own multipart parser. */
async function roundTrip(body, headers?) {
  const seen = await jsonOf(newClient().request((await serve(echo)).url, { body, headers }));
  const bytes = Buffer.from(seen.body, 'latin1');
  const data = await new Response(bytes, {
    headers: { 'content-type': seen.headers['content-type'] },
  }).formData();
  const fields = [...data].map(async ([name, value]) =>
    typeof value === 'string' ? [name, value] : [name, await value.text(), value.name, value.type],
  );
  return { bytes, headers: seen.headers, fields: await Promise.all(fields) };
}

function file(name, content) {
  const path = join(tempFolder(), name);
  writeFileSync(path, content);
  return path;
}

describe('a Form', () => {
  it('sends text, bytes and files, whose type follows the extension', async () => {
    const form = new Form()
      .add('text', 'é\nx')
      .add('bytes', Buffer.from('{}'), { filename: 'a.json' })
      .addFile('files', [file('b.PNG', 'png'), file('html', '')])
      .addFile('named', file('c.txt', 'c'), { filename: 'd.bin', type: 'x/y' })
      .addFileContent('content', file('e.txt', 'plain'));
    const { fields, bytes, headers } = await roundTrip(form);
    expect(fields).to.deep.equal([
      ['text', 'é\nx'],
      ['bytes', '{}', 'a.json', 'application/json'],
      ['files', 'png', 'b.PNG', 'image/png'],
      ['files', '', 'html', 'application/octet-stream'],
      ['named', 'c', 'd.bin', 'x/y'],
      ['content', 'plain'],
    ]);
    expect(headers).to.include({
      'content-type': form.contentType,
      'content-length': String(await form.length()),
    });
    expect([await form.toBuffer(), await buffer(form.stream())]).to.deep.equal([bytes, bytes]);
  });

  it('writes names as raw UTF-8, escaping only quote, CR and LF', async () => {
    const form = new Form().add('имя"', 'x', { filename: 'отчёт "1"\r\n%\\.txt' });
    expect(String(await form.toBuffer())).to.include(
      'name="имя%22"; filename="отчёт %221%22%0D%0A%\\.txt"\r\n',
    );
  });

  it('is what a FormData becomes', async () => {
    const data = new FormData();
    data.append('text', 'a\nb');
    data.append('file', new Blob(['c'], { type: 'x/y' }), 'файл.txt');
    expect((await roundTrip(data)).fields).to.deep.equal([
      ['text', 'a\r\nb'],
      ['file', 'c', 'файл.txt', 'x/y'],
    ]);
  });

  it('keeps its boundary whatever content type the headers give', async () => {
    for (const type of ['application/json', 'multipart/form-data', 'multipart/form-data; boundary=wrong']) {
      expect((await roundTrip(new Form().add('a', 'b'), { 'content-type': type })).fields).to.deep.equal([
        ['a', 'b'],
      ]);
    }
  });

  it('is sent as it was when request() was called', async () => {
    const form = new Form().add('a', 'b');
    const handle = newClient().request((await serve(echo)).url, { body: form });
    form.add('late', 'c');
    expect((await jsonOf(handle)).body)
      .to.include('name="a"')
      .and.not.include('late');
  });

  it('fails with the path of a file that is missing, is a folder or grows', async () => {
    const site = await serve(echo);
    for (const path of [join(tempFolder(), 'missing'), tempFolder()]) {
      const body = new Form().addFile('file', path);
      await fails(newClient().request(site.url, { body }), 'BODY_FAILED', path);
      expect((await rejection(body.length())).message).to.include(path);
    }
    expect(site.accepted).to.equal(0);
    const path = file('log', 'a');
    const options = { body: new Form().addFile('file', path), beforeSend: () => appendFileSync(path, 'b') };
    await fails(newClient().request(site.url, options), 'BODY_FAILED', 'size changed');
  });

  it('closes its file when the upload is cancelled or refused', async () => {
    const path = file('large', Buffer.alloc(2 ** 25));
    const isOpen = () =>
      readdirSync('/dev/fd').some(
        (fd) => statSync(`/dev/fd/${fd}`, { throwIfNoEntry: false })?.ino === statSync(path).ino,
      );
    for (const ending of ['cancel', '413']) {
      const site = await serveSocket((socket) => socket.pause());
      const handle = newClient().request(site.url, { body: new Form().addFile('file', path) });
      await until(() => isOpen() && site.sockets.size === 1);
      if (ending === 'cancel') handle.cancel();
      else [...site.sockets][0].write('HTTP/1.1 413 No\r\ncontent-length: 0\r\n\r\n');
      await until(() => !isOpen());
    }
  });

  it('refuses bad arguments at once', () => {
    expect(() => new Form().add('a', {})).to.throw(TypeError, '"a"');
    expect(() => new Form().add('a', 'b', { type: 'x\r\ny: z' })).to.throw(TypeError, 'type');
    expect(() => new Form().add('a', 'b', { fileName: 'c' })).to.throw(TypeError, 'fileName');
    expect(() => new Form().addFile('a', '')).to.throw(TypeError, 'path');
  });

  it('sends the type of a field that is read from a file', async () => {
    const form = new Form().addFileContent('a', import.meta.filename, { type: 'text/x-typescript' });
    expect(String(await form.toBuffer())).to.include('name="a"\r\nContent-Type: text/x-typescript\r\n\r\n');
  });
});
