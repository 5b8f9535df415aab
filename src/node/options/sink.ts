import type { Sink } from '../body/sink.js';
import { adoptStream } from '../body/streams.js';
import type { ResponseHead } from '../../core/messages/response.js';
import { hasMethods } from '../../core/shapes.js';
import { refuse } from '../../core/options/checks.js';

export function readSink(value: unknown): Sink {
  if (typeof value !== 'function') return checkWritable('sink', value);
  return (head) => checkWritable('what it returns', (value as (head: ResponseHead) => unknown)(head));
}

function checkWritable(name: string, value: unknown): NodeJS.WritableStream {
  if (!hasMethods<NodeJS.WritableStream>(value, 'write', 'end', 'on'))
    refuse(name, 'a Node.js Writable (for a web stream, use Writable.fromWeb)', value);
  adoptStream(value);
  return value;
}
