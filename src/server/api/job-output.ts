import { createReadStream } from 'node:fs';
import { open, type FileHandle } from 'node:fs/promises';
import { ignoreMissingFile } from '../../base/storage/missing-file.js';
import type { ServiceContext } from '../jobs/context.js';
import type { Job } from '../store/job.js';
import { ApiError } from './api-error.js';
import { requestedRange } from './byte-range.js';

const CHUNK = 64 * 1024;
const NEWLINE = 0x0a;
/** A page of items ends early when it has this many bytes. */
const LARGEST_PAGE = 16 * 1024 * 1024;

/** Throws if the job has run in the folder of another service. */
export function requireLocalFiles({ folder }: ServiceContext, job: Job): void {
  if (job.folderId !== null && job.folderId !== folder.id) {
    throw new ApiError(409, `The files of job ${job.id} are on ${job.node}. Ask the service there.`);
  }
}

/** Nothing, if the job has not written that file yet. */
async function openOutput(context: ServiceContext, job: Job, kind: 'log' | 'items'): Promise<FileHandle | undefined> {
  requireLocalFiles(context, job);
  return open(context.folder.filesOf(job)[kind]).catch(ignoreMissingFile);
}

/**
 * A job's log or items from the byte `offset`, which counts from the end if it is negative.
 * A Range header among `requestHeaders` selects a part of those bytes.
 */
export async function outputResponse(
  context: ServiceContext,
  job: Job,
  kind: 'log' | 'items',
  requestHeaders: Headers,
  offset = 0,
): Promise<Response> {
  const file = await openOutput(context, job, kind);
  const fileEnd = file ? await endOfLines(file).finally(() => file.close()) : 0;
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

/** The JSON of up to `limit` items, after the first `offset`. */
export async function itemsPage(context: ServiceContext, job: Job, offset: number, limit: number): Promise<string[]> {
  const file = await openOutput(context, job, 'items');
  if (!file) return [];
  const items: string[] = [];
  try {
    const end = await endOfLines(file);
    let index = 0;
    let bytes = 0;
    for await (const line of end > 0 ? file.readLines({ start: 0, end: end - 1, autoClose: false }) : []) {
      if (index++ < offset) continue;
      if (items.push(line) >= limit || (bytes += line.length) > LARGEST_PAGE) break;
    }
    return items;
  } finally {
    await file.close();
  }
}

/** The last line of a file may be half written. */
async function endOfLines(file: FileHandle): Promise<number> {
  const buffer = Buffer.alloc(CHUNK);
  for (let end = (await file.stat()).size; end > 0; end -= CHUNK) {
    const start = Math.max(end - CHUNK, 0);
    const { bytesRead } = await file.read(buffer, 0, end - start, start);
    const last = buffer.subarray(0, bytesRead).lastIndexOf(NEWLINE);
    if (last >= 0) return start + last + 1;
  }
  return 0;
}
