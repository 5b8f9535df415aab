import { createRequire } from 'node:module';

/** Loads an optional peer dependency, or says which to install. */
export function loadPeer<T>(name: string, entryPoint: string): T {
  const require = createRequire(import.meta.url);
  try {
    require.resolve(name);
  } catch (cause) {
    throw new Error(`multiclient/${entryPoint} needs the package ${name}: run "npm install ${name}"`, {
      cause,
    });
  }
  return require(name) as T;
}
