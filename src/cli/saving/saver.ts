import type { HttpResponse, RequestError, RequestOptions } from '../../index.js';
import type { Command } from '../arguments.js';
import type { Checksum } from '../checksum.js';
import type { Entry } from '../lists/entry.js';
import type { Report } from '../report.js';
import { type Name, nameOfOut, nameOfResponse, nameOfUrl } from './names.js';
import { OutputFolder, type Place } from './output-folder.js';

/** One entry's way into the folder. */
export interface Saving {
  readonly place: Place;
  name: Name;
  /** Whether the response decides the name. It is then given when the outcomes before it have come. */
  readonly isNamedLater: boolean;
  readonly options: RequestOptions<never>;
  /** Set once the body is whole. */
  status?: number | undefined;
  /** Known from the start if an earlier run has finished it. */
  result?: Pick<Report, 'status' | 'file' | 'error' | 'skipped'> | undefined;
}

/** Other headers, such as a token, may differ from run to run for the same file. */
const CHOOSES_CONTENT = /^(range|accept(-.*)?|host)$/i;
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
  async plan(
    { url, out, options: own }: Entry,
    method: string,
    checksum: Checksum | undefined,
  ): Promise<Saving> {
    const { body, continues, serverNames, headers, client } = this.command;
    const name = out ? nameOfOut(out) : nameOfUrl(url);
    const asked = [method, url.replace(/#.*/s, ''), out, own?.headers, own?.json, body?.toString('base64')];
    const choices = [...headers].filter(([header]) => CHOOSES_CONTENT.test(header));
    const user = client.auth && 'username' in client.auth ? [client.auth.username] : [];
    const socket = client.socketPath ? [{ socket: client.socketPath }] : [];
    const place = this.folder.placeFor([...asked, ...choices, ...user, ...socket], name);
    let finished = this.folder.finished(place);
    let postponed = this.folder.postponed(place);
    // The journal cannot vouch for the bytes: the file or the list's checksum may have changed since.
    if (
      checksum &&
      (finished || postponed) &&
      !(await checksum.matchesFile(finished?.file ?? place.temporary))
    ) {
      if (postponed) this.folder.discard(place);
      finished = postponed = undefined;
    }
    const isNamedLater = (serverNames && !out) || postponed !== undefined;
    if (!finished && !isNamedLater) this.folder.reserve(place, name);
    const hasRange = [...headers.keys(), ...Object.keys(own?.headers ?? {})].some((each) =>
      /^range$/i.test(each),
    );
    const options = { saveTo: place.temporary, resume: continues && method === 'GET' && !hasRange };
    const saving = { place, name, isNamedLater, options };
    if (!postponed) return { ...saving, result: finished && { ...finished, skipped: true } };
    const { status, file } = postponed;
    return { ...saving, name: nameOfOut(file), status, result: { status, skipped: true } };
  }

  onSaved(saving: Saving, response: HttpResponse): void {
    saving.status = response.status;
    if (!saving.isNamedLater) return this.keep(saving);
    saving.name = nameOfResponse(response);
    try {
      this.folder.postpone(saving.place, saving.name, response.status);
    } catch (error) {
      this.fail(saving, error);
    }
  }

  /** Gives a whole body its name, unless it has it. */
  keep(saving: Saving): void {
    const { place, name, status, result } = saving;
    if (status === undefined || result?.file || result?.error) return;
    try {
      saving.result = { ...result, file: this.folder.keep(place, name, status) };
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
