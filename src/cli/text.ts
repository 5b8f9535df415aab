import { styleText } from 'node:util';

export { formatCount } from '../progress/line.js';

export type Colour = 'green' | 'yellow' | 'red' | 'cyan' | 'magenta' | 'blue' | 'dim';
export type Paint = (colour: Colour, text: string) => string;

/** Writes out, as escapes, whatever a terminal would act on. JSON stays valid, and means the same. */
export function harmless(text: string): string {
  return text.replaceAll(
    /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function painterFor(stream: NodeJS.WriteStream): Paint {
  const coloured = stream.isTTY && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  return (colour, text) => (coloured && text ? styleText(colour, text, { validateStream: false }) : text);
}

export function formatTime(milliseconds: number): string {
  if (milliseconds >= 999.5) return `${(milliseconds / 1000).toFixed(1)} s`;
  return `${milliseconds.toFixed(milliseconds < 9.95 ? 1 : 0)} ms`;
}

export function formatSize(bytes: number): string {
  const power = bytes < 1000 ? 0 : Math.min(Math.max(Math.floor(Math.log2(bytes * 1.024) / 10), 1), 3);
  return `${(bytes / 1024 ** power).toFixed(power ? 1 : 0)} ${['B', 'KiB', 'MiB', 'GiB'][power]}`;
}

/** Whether a header's name suggests that its value must not be shown. */
export function isSecret(name: string): boolean {
  return /auth|cookie|token|secret|(?<!idempotency-)key|signature|session/i.test(name);
}
