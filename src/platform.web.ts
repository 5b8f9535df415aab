// What the kernel and the features take from a browser, in the place of `platform.ts`.

export * from './web/primitives.js';
