/// <reference lib="esnext.disposable" preserve="true" />

export * from './common.js';
export { MultiClient, requestOnce } from './multi-client.js';
