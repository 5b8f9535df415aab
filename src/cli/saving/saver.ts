import type { HttpResponse, RequestError, RequestOptions } from '../../index.js';
import type { Command } from '../arguments.js';
import type { Entry } from '../lists/entry.js';
import type { Report } from '../report.js';
import { type Name, nameOfOut, nameOfResponse, nameOfUrl } from './names.js';
import { OutputFolder, type Place } from './output-folder.js';

/** One entry's way into the folder. */
export interface Saving {
  readonly place: Place;
  readonly name: Name;
  /** Whether the response decides the name, and `name` is only a stand-in. */
  readonly isNamedLater: boolean;
  readonly options: RequestOptions<never>;
  /** Known from the start if an earlier run has finished it. */
  result?: Pick<Report, 'status' | 'file' | 'error' | 'skipped'> | undefined;
}

const NO_ROOM = new Set(['ENOSPC', 'EDQUOT', 'EFBIG']);

/** What `-o`, `--continue` and `--content-disposition` do to a request and its outcome. */
export class Saver {
  private readonly command: Command;
  private readonly folder: OutputFolder;
  private readonly onFullDisk: (message: string) => void;

  constructor(command: Command, folder: string, onFullDisk: (message: string) => void) {
    this.command = command;
    this.folder = new OutputFolder(folder, command.continues);
    this.onFullDisk = onFullDisk;
  }

  /** To be called in the list's order. */
  plan({ url, out, options: own }: Entry, method: string): Saving {
    const { body, continues, serverNames, headers } = this.command;
    const name = out ? nameOfOut(out) : nameOfUrl(url);
    const asked = [method, url.replace(/#.*/s, ''), out, own?.headers, own?.json, body?.toString('base64')];
    const place = this.folder.placeFor(asked, name);
    const finished = this.folder.finished(place);
    const isNamedLater = serverNames && !out;
    if (!finished && !isNamedLater) this.folder.reserve(place, name);
    const hasRange = [...headers.keys(), ...Object.keys(own?.headers ?? {})].some((each) =>
      /^range$/i.test(each),
    );
    const options = {
      saveTo: place.temporary,
      resume: continues && method === 'GET' && !hasRange,
      // Whether a body may be unpacked depends on its name, and that is not known yet.
      decompress: !isNamedLater,
    };
    return { place, name, isNamedLater, options, result: finished && { ...finished, skipped: true } };
  }

  keep(saving: Saving, response: HttpResponse): void {
    const name = saving.isNamedLater ? nameOfResponse(response) : saving.name;
    try {
      saving.result ??= { file: this.folder.keep(saving.place, name, response.status) };
    } catch (error) {
      this.fail(saving, error);
    }
  }

  /** The client's message would name our temporary file. */
  explain(saving: Saving, { code, cause }: RequestError): void {
    if (code === 'SINK_FAILED' && cause instanceof Error) this.fail(saving, cause);
  }

  private fail(saving: Saving, error: unknown): void {
    const { place, name } = saving;
    const { code = '', message } = error as NodeJS.ErrnoException;
    const path = this.folder.pathOf(place.file ?? name.stem + name.extension);
    const text = `${path} could not be written: ${message.replace(/, \w+( '.*)?$/s, '')}`;
    saving.result = { error: { code: 'SINK_FAILED', message: text } };
    if (NO_ROOM.has(code)) this.onFullDisk(text);
  }
}
