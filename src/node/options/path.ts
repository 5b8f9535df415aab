import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { refuse } from '../../kernel/options/checks.js';

/** Made absolute, so that a later change of directory does not change which file is meant. */
export function checkPath(name: string, value: unknown): string {
  const path = value instanceof URL && value.protocol === 'file:' ? fileURLToPath(value) : value;
  return typeof path === 'string' && path && !path.includes('\0')
    ? resolve(path)
    : refuse(name, 'a path', value);
}
