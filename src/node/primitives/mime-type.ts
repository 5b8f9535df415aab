import { MIMEType } from './builtins.js';

const LONGEST_SPACE = 16;

/** Undefined if the text is not a media type. */
export function parseMimeType(text: string): InstanceType<typeof MIMEType> | undefined {
  try {
    // Node.js takes quadratic time over a run of white space.
    return new MIMEType(text.replaceAll(/[\t\n\r ]{2,}/g, (run) => run.slice(0, LONGEST_SPACE)));
  } catch {
    return undefined;
  }
}
