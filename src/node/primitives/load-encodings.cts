// Node.js's decoders differ from the Encoding standard's for many labels. The library that follows it is large,
// and `text()` is synchronous, so it is loaded by `require`, from a file that bundlers can follow too.
// `build.js` makes that file.
export = () => require('#encodings') as typeof import('@exodus/bytes/encoding.js');
