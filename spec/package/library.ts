// Compiled in another project. Each export's type is inferred, so the compiler must find a public name for it.
import {
  type ClientOptions,
  type Handle,
  MultiClient,
  type RequestOptions,
  type RetryOptions,
} from 'multiclient';
import { Api, type Handlers, type PayloadArgument } from 'multiclient/api';
import { createProcessor, type ProcessorOptions } from 'multiclient/bullmq';

const client = new MultiClient();

export const stateOf = (handle: Handle) => handle.state;
export const clientOptions = (options: ClientOptions) => ({ ...options });
export const requestOptions = (options: RequestOptions) => ({ ...options });
export const attemptOf = (...[attempt]: Parameters<NonNullable<RetryOptions['when']>>) => attempt;
export const all = client.all.bind(client);
export const allOfService = client.extend({}).all.bind(client);
export const api = new Api({ serverUrl: 'http://127.0.0.1' });
export const processor = (options: ProcessorOptions) => [createProcessor(client, options), options.redis];

export function call<H extends Handlers<H>, Name extends keyof H & string>(
  target: Api<H>,
  name: Name,
  ...payload: PayloadArgument<H[Name]>
) {
  return target.send(name, ...payload);
}
