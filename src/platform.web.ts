// What the core takes from a browser, in the place of `platform.ts`.

export * from './web/primitives.js';
export type * from './web/types.js';
