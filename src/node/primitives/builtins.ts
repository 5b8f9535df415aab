// An `import` reads all of a module's exports, and these two load more on demand: node:http the undici inside Node.js,
// and node:util worker threads and more.
export const { IncomingMessage, maxHeaderSize } = process.getBuiltinModule('node:http');
export const { debuglog, MIMEType, promisify, types } = process.getBuiltinModule('node:util');
