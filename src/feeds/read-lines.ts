import { createReadStream } from 'node:fs';

const LINE_FEED = 0x0a;

/**
 * Yields the lines of a file from the byte offset `start` up to, but not including, `end`. Each line includes its line
 * feed. A last line that has no line feed is left out.
 */
export async function* readLines(path: string, start: number, end = Infinity): AsyncIterable<Buffer> {
  if (start >= end) return;
  let unfinishedLineParts: Buffer[] = [];
  for await (const chunk of createReadStream(path, { start, end: end - 1 }) as AsyncIterable<Buffer>) {
    let lineStart = 0;
    let lineFeedAt = chunk.indexOf(LINE_FEED);
    while (lineFeedAt >= 0) {
      yield Buffer.concat([...unfinishedLineParts, chunk.subarray(lineStart, lineFeedAt + 1)]);
      unfinishedLineParts = [];
      lineStart = lineFeedAt + 1;
      lineFeedAt = chunk.indexOf(LINE_FEED, lineStart);
    }
    unfinishedLineParts.push(chunk.subarray(lineStart));
  }
}
