// Runs the downloads that standard input asks for. Each stands still, as after Ctrl-Z, before one of its calls to the
// file system, until more input comes.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { MultiClient } from 'multiclient';

const { readSync, writeSync } = fs;
const say = (line) => writeSync(1, `${line}\n`);
function listen() {
  const buffer = Buffer.alloc(4096);
  return JSON.parse(buffer.toString('utf8', 0, readSync(0, buffer)));
}

let callsLeft = -1;
let isWriting = false;
const CHANGES = ['openSync', 'renameSync', 'rmSync', 'writeFileSync', 'write', 'writev', 'close'];
for (const name of [...CHANGES, 'lstatSync', 'readFileSync', 'statSync']) {
  const real = fs[name];
  fs[name] = (...args) => {
    // Only the first write counts, since their number depends on how the body arrives.
    const isWrite = name === 'write' || name === 'writev';
    if (!(isWrite && isWriting) && callsLeft-- === 0) {
      say(`stopped before ${name} ${args[0]}`);
      listen();
    }
    isWriting ||= isWrite;
    return real(...args);
  };
}
syncBuiltinESMExports();

for (;;) {
  const { url, saveTo, moment } = listen();
  const client = new MultiClient();
  [callsLeft, isWriting] = [moment, false];
  const outcome = await client.request(url, { saveTo, resume: true }).then(
    () => 'saved',
    (error) => error.code,
  );
  callsLeft = -1;
  await client.close();
  say(outcome);
}
