// undici's index installs a global dispatcher, which breaks the program's own `fetch`, and is slow to load. The file
// of its `Client` is not public, so a test pins it. Both are named as files, because Bun has a stub for plain `undici`.
function load(): unknown {
  try {
    return require('undici/lib/dispatcher/client.js');
  } catch {
    return (require('undici/index.js') as typeof import('undici')).Client;
  }
}

export = load() as typeof import('undici').Client;
