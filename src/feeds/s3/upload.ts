import { hash } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import type * as Sdk from '@aws-sdk/client-s3';
import type { Logger } from '../../api/context.js';
import { asClause } from '../../base/text/wording.js';
import { S3Failure } from './failure.js';
import type { RequestSender } from './request-sender.js';

/** A larger file is uploaded in parts of this size, or in larger parts if it would need more than `MAX_PARTS`. */
const PART_BYTES = 8 * 1024 * 1024;
/** S3 allows no more parts in one upload. */
const MAX_PARTS = 10_000;

/** The S3 object to create, with the SDK's field names. */
export interface Destination {
  readonly Bucket: string;
  readonly Key: string;
  readonly ContentType: string;
}

type BodyWithChecksum = Pick<Sdk.UploadPartCommandInput, 'Body' | 'ChecksumAlgorithm' | 'ContentMD5'>;

/**
 * Uploads one local file to S3: a small file in one request, and a large one as a multipart upload. Each request goes
 * through `RequestSender`, which retries it and detects stalls.
 */
export class S3Upload {
  constructor(
    private readonly sender: RequestSender,
    private readonly logger: Logger,
    private readonly file: FileHandle,
    private readonly destination: Destination,
    private readonly cancel: AbortSignal,
  ) {}

  /** Resolves when the object is stored. Throws an `S3Failure` if the upload fails or `cancel` is aborted. */
  async run(): Promise<void> {
    const { sender, cancel } = this;
    const { size } = await this.file.stat();
    if (size <= PART_BYTES) {
      const body = await this.readBody(0, size);
      await sender.send(sender.connection.sdk.PutObjectCommand, { ...this.destination, ...body }, { cancel });
      return;
    }
    try {
      await this.sendInParts(size);
    } catch (error) {
      // NoSuchUpload means that the service has lost the parts, or that it has joined them and its response was lost.
      // The two cannot be told apart, so the file is uploaded once more.
      if (!isNoSuchUpload(error)) throw error;
      await this.sendInParts(size);
    }
  }

  private async sendInParts(size: number): Promise<void> {
    const { sender, cancel, destination } = this;
    const { sdk, checksum } = sender.connection;
    const hasCrc = checksum === 'CRC32';
    const createInput = { ...destination, ChecksumAlgorithm: hasCrc ? checksum : undefined };
    const { UploadId } = await sender.send(sdk.CreateMultipartUploadCommand, createInput, { cancel });
    const upload = { Bucket: destination.Bucket, Key: destination.Key, UploadId };
    try {
      const partBytes = Math.max(PART_BYTES, Math.ceil(size / MAX_PARTS));
      const Parts: Sdk.CompletedPart[] = [];
      for (let position = 0; position < size; position += partBytes) {
        const PartNumber = Parts.length + 1;
        const body = await this.readBody(position, Math.min(partBytes, size - position));
        const part = await sender.send(sdk.UploadPartCommand, { ...upload, PartNumber, ...body }, { cancel });
        Parts.push({ PartNumber, ETag: part.ETag, ChecksumCRC32: hasCrc ? part.ChecksumCRC32 : undefined });
      }
      await sender.send(sdk.CompleteMultipartUploadCommand, { ...upload, MultipartUpload: { Parts } }, { cancel });
    } catch (error) {
      if (!isNoSuchUpload(error)) await this.removeParts(upload);
      throw error;
    }
  }

  /** Aborts a failed multipart upload, so that its parts do not stay in the bucket. A failure here is only logged. */
  private async removeParts(upload: Sdk.AbortMultipartUploadCommandInput): Promise<void> {
    try {
      // `retryMs` is the time for which a request is retried, so this one is sent only once.
      await this.sender.send(this.sender.connection.sdk.AbortMultipartUploadCommand, upload, { retryMs: 0 });
    } catch (error) {
      const isDenied = error instanceof S3Failure && error.kind === 'denied';
      const cause = isDenied ? 'the credentials lack s3:AbortMultipartUpload' : asClause(error);
      this.logger.warn(
        `The parts of s3://${upload.Bucket}/${upload.Key} that were uploaded could not be removed: ${cause}.`,
      );
    }
  }

  /**
   * Reads a range of the file, and returns it as a request's body with its checksum. The body is a buffer, because the
   * SDK signs a stream in a way that many compatible services do not support.
   */
  private async readBody(position: number, length: number): Promise<BodyWithChecksum> {
    const Body = Buffer.allocUnsafe(length);
    let filled = 0;
    while (filled < length) {
      const { bytesRead } = await this.file.read(Body, filled, length - filled, position + filled);
      if (bytesRead === 0) throw new S3Failure('the local file became shorter during the upload', 'refused');
      filled += bytesRead;
    }
    if (this.sender.connection.checksum === 'CRC32') return { Body, ChecksumAlgorithm: 'CRC32' };
    return { Body, ContentMD5: hash('md5', Body, 'base64') };
  }
}

const isNoSuchUpload = (error: unknown): boolean => error instanceof S3Failure && error.s3Code === 'NoSuchUpload';
