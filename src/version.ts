/** Equal to the version in package.json, which a test checks. Reading that file here would break bundlers. */
export const VERSION = '0.3.0';
