// An `import` of node:http reads all of its exports, which makes newer versions of Node.js load their own undici.
export const { IncomingMessage, maxHeaderSize } = process.getBuiltinModule('node:http');
