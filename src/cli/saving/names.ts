import { isUtf8 } from 'node:buffer';
import { unescape } from 'node:querystring';
import { MIMEType } from 'node:util';
import type { ResponseHead } from '../../index.js';

/** A file name that is safe in any folder, cut where a number may be put in. */
export interface Name {
  readonly stem: string;
  readonly extension: string;
}

const LONGEST_STEM = 40;

export function nameOfUrl(url: string): Name {
  return safeName(unescape(new URL(url).pathname.split('/').findLast(Boolean) ?? ''), false);
}

/** A name that a list gives. Its folders become part of the name. */
export function nameOfOut(out: string): Name {
  const parts = out.split(/[/\\]/).filter((part) => !/^\.{0,2}$/.test(part));
  return safeName(parts.join('_'), true);
}

/** The name in Content-Disposition without its folders, or else that of the URL that answered. */
export function nameOfResponse({ headers, url }: ResponseHead): Name {
  const given = fileNameIn(String(headers['content-disposition'] ?? ''))
    ?.split(/[/\\]/)
    .at(-1);
  return given && !/^[.\s]*$/.test(given) ? safeName(given.trim(), true) : nameOfUrl(url);
}

function fileNameIn(disposition: string): string | undefined {
  // MIMEType takes quadratic time over a run of white space.
  const text = disposition.replaceAll(/[\t\n\r ]{2,}/g, (run) => run.slice(0, LONGEST_STEM));
  // The parameters are written as a media type's are. Some servers leave out the word before them.
  const { params } = new MIMEType(`a/b;${text.replaceAll(/(filename\*?)\s*=\s*/gi, '$1=')}`);
  const [, charset, encoded] = /^(utf-8|iso-8859-1)'[^']*'(.+)$/i.exec(params.get('filename*') ?? '') ?? [];
  if (encoded && /^utf/i.test(charset!)) return unescape(encoded);
  if (encoded)
    return encoded.replaceAll(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
  const bytes = Buffer.from(params.get('filename') ?? '', 'latin1');
  return unescape(bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1'));
}

/** A name that somebody chose keeps its spaces and most punctuation. */
function safeName(text: string, chosen: boolean): Name {
  const name = text
    .replaceAll(chosen ? /[\p{C}\p{Zl}\p{Zp}<>:"|?*]/gu : /[^\p{L}\p{M}\p{N}._+,=@()~-]/gu, '_')
    .replace(/^[.~ -]/, '_')
    .replace(/[. ]$/, '_')
    .replace(/^(?=(con(in\$|out\$)?|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$))/i, '_');
  const extension = /(?<=.)(\.tar)?\.[^.]{1,11}$/i.exec(name)?.[0] ?? '';
  // Characters may take four bytes each, and names have 255.
  const stem = name.slice(0, name.length - extension.length);
  const short =
    Buffer.byteLength(stem) <= 4 * LONGEST_STEM ? stem : Array.from(stem).slice(0, LONGEST_STEM).join('');
  return { stem: short || 'index', extension };
}
