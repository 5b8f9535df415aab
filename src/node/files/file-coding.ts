/** Servers often label such a file with its format as a content coding. Browsers and curl save it as sent. */
const CODING_OF_FILE = { gzip: /\.(gz|tgz|svgz)$/i, br: /\.br$/i, zstd: /\.(zst|tzst)$/i };

export function codingOfFile(name: string): string | undefined {
  return Object.entries(CODING_OF_FILE).find(([, ending]) => ending.test(name))?.[0];
}
