import type { BodyTarget } from '../../kernel/body/writer.js';
import type { Feature } from '../../kernel/feature.js';
import type { RequestHandle } from '../../kernel/handle.js';
import type { ResponseHead } from '../../kernel/messages/response.js';
import { checkBoolean } from '../../kernel/options/checks.js';
import { methodOf, type ParsedRequest } from '../../kernel/options/request.js';
import type { Settings } from '../../kernel/options/settings.js';
import { isStandardStream, releaseStream } from '../body/streams.js';
import { checkPath } from '../options/path.js';
import { Download } from './download.js';
import { codingOfFile } from './file-coding.js';
import { restartDownload, resumeDownload } from './resume-link.js';
import { readSink, type Sink, SinkTarget } from './sink.js';

declare module '../../kernel/types/request.js' {
  interface RequestOptions<Context> {
    /**
     * Where the body goes in place of memory. The stream is ended on success and destroyed on failure.
     * A function is called only once there is a response for it.
     */
    sink?: NodeJS.WritableStream | ((head: ResponseHead) => NodeJS.WritableStream) | undefined;
    /** A path where the body of a 2xx response appears, whole or not at all. */
    saveTo?: string | URL | undefined;
    /** With `saveTo`: keep the partial file when the request fails or the process dies, for a later one to continue. */
    resume?: boolean | undefined;
  }
}

declare module '../../kernel/options/settings.js' {
  interface Settings {
    sink: Sink | undefined;
    saveTo: string | undefined;
    resume: boolean;
  }
}

/** The `sink`, `saveTo` and `resume` options. */
export const files: Feature<'files'> = {
  name: 'files',
  options: {
    request: {
      sink(settings, value) {
        settings.sink = readSink(value);
        settings.targetOf = targetOf;
      },
      saveTo(settings, value) {
        settings.saveTo = checkPath('saveTo', value);
        settings.targetOf = targetOf;
        // A file that is kept compressed must not be so twice, whether its bytes come from the server or from a cache.
        if (codingOfFile(settings.saveTo))
          settings.headers = { 'accept-encoding': undefined, ...settings.headers };
      },
      resume: (settings, value) => (settings.resume = checkBoolean('resume', value)),
    },
    check: checkTargets,
  },
  install: () => ({
    defaults: { sink: undefined, saveTo: undefined, resume: false },
    links: [
      ['restart', restartDownload, (settings) => settings.saveTo],
      ['range', resumeDownload, (settings) => settings.saveTo],
    ],
    onEnd: releaseSink,
  }),
};

function targetOf({ settings, href }: ParsedRequest): BodyTarget {
  const { sink, saveTo, resume, headers } = settings;
  if (sink) return new SinkTarget(sink);
  const wantsWhole = methodOf(settings) === 'GET' && headers.range === undefined;
  return new Download(saveTo!, wantsWhole, resume && wantsWhole ? href : undefined);
}

/** A request that could not be read still took over its sink. */
function releaseSink(handle: RequestHandle): void {
  const { error } = handle.outcome!;
  try {
    if (error) releaseStream(handle.href ? handle.settings.sink : handle.request.sink, error);
  } catch {
    // A getter that throws has been reported as the request's fault.
  }
}

function checkTargets(settings: Settings, base: Settings, isBatch: boolean): void {
  const { isPulled, targetOf: hasTarget, sink, saveTo, responseBody } = settings;
  // A batch may give `resume` to those of its requests that have a `saveTo`.
  if (settings.resume && !base.resume && !saveTo && !isBatch) throw new TypeError('resume needs saveTo');
  if (!hasTarget) return;
  const targets = [isPulled && 'stream()', sink && 'sink', saveTo && 'saveTo'].filter(Boolean);
  // A default gives way to a request that says where its body goes.
  if (responseBody !== base.responseBody && responseBody !== 'keep') targets.push('responseBody');
  if (targets.length > 1) throw new TypeError(`${targets[0]} and ${targets[1]} cannot both be given`);
  if (saveTo && settings.method === 'HEAD')
    throw new TypeError('saveTo cannot be used with HEAD, which brings no body');
  if (!isBatch) return;
  if (saveTo) throw new TypeError('saveTo belongs to one request, not to a batch');
  if (typeof sink === 'object' && !isStandardStream(sink))
    throw new TypeError("a batch's sink cannot be one stream; give a function that makes one");
}
export { codingOfFile } from './file-coding.js';
export { readSink } from './sink.js';
