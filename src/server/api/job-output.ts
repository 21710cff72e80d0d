// Serves the two files that the service keeps for each job (a crawl that it runs): the log, and a copy of the items as
// JSON lines. The job may still be writing both, so only complete lines are served.
import { createReadStream } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { ignoreMissingFile } from '../../base/storage/missing-file.js';
import type { ServiceContext } from '../jobs/context.js';
import type { Job } from '../store/job.js';
import { ApiError } from './api-error.js';
import { requestedRange } from './byte-range.js';

const CHUNK_BYTES = 64 * 1024;
const NEWLINE = 0x0a;
/** A page of items ends early once the total length of its lines exceeds this. */
const MAX_PAGE_BYTES = 16 * 1024 * 1024;

/**
 * Throws if the job's files are in the data folder of another service. Services can share their jobs through Redis, but
 * files stay where the job ran. `folderId` is `null` until the first run.
 */
export function requireLocalFiles({ folder }: ServiceContext, job: Job): void {
  if (job.folderId !== null && job.folderId !== folder.id) {
    throw new ApiError(409, `The files of job ${job.id} are on ${job.node}. Ask the service there.`);
  }
}

/** Opens a job's log or items, or returns `undefined` if the job has not written that file yet. */
async function openOutput(context: ServiceContext, job: Job, kind: 'log' | 'items'): Promise<FileHandle | undefined> {
  requireLocalFiles(context, job);
  return open(context.folder.filesOf(job)[kind]).catch(ignoreMissingFile);
}

/**
 * Returns a response with a job's log or items from the byte `offset`, which counts from the end if it is negative.
 * A Range header among `requestHeaders` selects a part of those bytes. The response's X-Next-Offset header is the
 * `offset` with which to continue.
 */
export async function serveJobOutput(
  context: ServiceContext,
  job: Job,
  kind: 'log' | 'items',
  requestHeaders: Headers,
  offset = 0,
): Promise<Response> {
  const file = await openOutput(context, job, kind);
  const fileEnd = file ? await findEndOfLastLine(file).finally(() => file.close()) : 0;
  const skipped = offset < 0 ? Math.max(fileEnd + offset, 0) : Math.min(offset, fileEnd);
  const size = fileEnd - skipped;

  const range = requestedRange(requestHeaders, size);
  if (range === 'unsatisfiable') {
    // There is no body, since a client that follows a log may append whatever it gets.
    const headers = { 'Accept-Ranges': 'bytes', 'Content-Range': `bytes */${size}`, 'Content-Length': '0' };
    return new Response(null, { status: 416, headers });
  }
  const start = skipped + (range?.start ?? 0);
  const end = skipped + (range?.end ?? size);
  const headers = {
    'Content-Type': kind === 'log' ? 'text/plain; charset=utf-8' : 'application/x-ndjson; charset=utf-8',
    'Content-Length': String(end - start),
    'Accept-Ranges': 'bytes',
    ...(range && { 'Content-Range': `bytes ${range.start}-${range.end - 1}/${size}` }),
    'X-Next-Offset': String(end),
  };
  // The file is opened again only when the body is read, which for HEAD it never is.
  async function* body(): AsyncGenerator<Uint8Array> {
    if (start < end) yield* createReadStream(context.folder.filesOf(job)[kind], { start, end: end - 1 });
  }
  return new Response(ReadableStream.from(body()), { status: range ? 206 : 200, headers });
}

/** Returns the JSON texts of up to `limit` items, after the first `offset`. */
export async function readItemsPage(
  context: ServiceContext,
  job: Job,
  offset: number,
  limit: number,
): Promise<string[]> {
  const file = await openOutput(context, job, 'items');
  if (!file) return [];
  const items: string[] = [];
  try {
    const end = await findEndOfLastLine(file);
    if (end === 0) return items;
    let skippedCount = 0;
    let pageSize = 0;
    for await (const line of file.readLines({ start: 0, end: end - 1, autoClose: false })) {
      if (skippedCount < offset) {
        skippedCount += 1;
        continue;
      }
      items.push(line);
      pageSize += line.length;
      if (items.length >= limit || pageSize > MAX_PAGE_BYTES) break;
    }
    return items;
  } finally {
    await file.close();
  }
}

/** Returns the position after the file's last line break. What follows it is a line that is only half written. */
async function findEndOfLastLine(file: FileHandle): Promise<number> {
  const buffer = Buffer.alloc(CHUNK_BYTES);
  for (let end = (await file.stat()).size; end > 0; end -= CHUNK_BYTES) {
    const start = Math.max(end - CHUNK_BYTES, 0);
    const { bytesRead } = await file.read(buffer, 0, end - start, start);
    const newlineIndex = buffer.subarray(0, bytesRead).lastIndexOf(NEWLINE);
    if (newlineIndex >= 0) return start + newlineIndex + 1;
  }
  return 0;
}
