import { createReadStream } from 'node:fs';

const LINE_FEED = 0x0a;

/** Reads the lines of a file from the byte `start` to before `end`, each with its line feed. A last one without is left out. */
export async function* readLines(path: string, start: number, end = Infinity): AsyncIterable<Buffer> {
  if (start >= end) return;
  let parts: Buffer[] = [];
  for await (const chunk of createReadStream(path, { start, end: end - 1 }) as AsyncIterable<Buffer>) {
    let lineStart = 0;
    for (let lineFeed; (lineFeed = chunk.indexOf(LINE_FEED, lineStart)) >= 0; lineStart = lineFeed + 1) {
      yield Buffer.concat([...parts, chunk.subarray(lineStart, lineFeed + 1)]);
      parts = [];
    }
    parts.push(chunk.subarray(lineStart));
  }
}
