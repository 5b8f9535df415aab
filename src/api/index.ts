export { ApiError, type ApiErrorCode } from './api-error.js';
export { Api, type ApiOptions } from './api.js';
export type { Encoding } from './encoding.js';
export type { AnyHandlers, CallArguments, Handlers, PayloadArgument, ValueOf } from './handlers.js';
export { apiListener, type ApiListenerOptions } from './listener.js';
export type { CallOptions } from './options.js';
export type { ApiOutcome, ApiQueue } from './queue.js';
