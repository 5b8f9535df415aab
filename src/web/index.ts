/// <reference lib="esnext.disposable" preserve="true" />
// For the option that it adds to the request's type.
import './options.js';

export * from '../common.js';
export { MultiClient, requestOnce } from './multi-client.js';
