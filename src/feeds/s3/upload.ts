import { hash } from 'node:crypto';
import type { FileHandle } from 'node:fs/promises';
import type * as Sdk from '@aws-sdk/client-s3';
import type { Logger } from '../../api/context.js';
import { asClause } from '../../base/text/wording.js';
import { S3Failure } from './failure.js';
import type { RequestSender } from './request-sender.js';

/** A larger file goes up in parts of this size, or larger where it would take more than `MOST_PARTS`. */
const PART_BYTES = 8 * 1024 * 1024;
const MOST_PARTS = 10_000;

/** The object that a file becomes, in the SDK's terms. */
export interface Destination {
  readonly Bucket: string;
  readonly Key: string;
  readonly ContentType: string;
}

type Content = Pick<Sdk.UploadPartCommandInput, 'Body' | 'ChecksumAlgorithm' | 'ContentMD5'>;

/** The upload of one file, in one request or in parts. */
export class Upload {
  constructor(
    private readonly sender: RequestSender,
    private readonly logger: Logger,
    private readonly file: FileHandle,
    private readonly destination: Destination,
    private readonly cancel: AbortSignal,
  ) {}

  async run(): Promise<void> {
    const { sender, cancel } = this;
    const { size } = await this.file.stat();
    if (size <= PART_BYTES) {
      const content = await this.read(0, size);
      await sender.send(sender.connection.sdk.PutObjectCommand, { ...this.destination, ...content }, { cancel });
      return;
    }
    try {
      await this.sendInParts(size);
    } catch (error) {
      // The store has lost the parts, or has joined them and its answer was lost. Only a new upload settles which.
      if (!isUnknownUpload(error)) throw error;
      await this.sendInParts(size);
    }
  }

  private async sendInParts(size: number): Promise<void> {
    const { sender, cancel, destination } = this;
    const { sdk, checksum } = sender.connection;
    const hasCrc = checksum === 'CRC32';
    const start = { ...destination, ChecksumAlgorithm: hasCrc ? checksum : undefined };
    const { UploadId } = await sender.send(sdk.CreateMultipartUploadCommand, start, { cancel });
    const upload = { Bucket: destination.Bucket, Key: destination.Key, UploadId };
    try {
      const partBytes = Math.max(PART_BYTES, Math.ceil(size / MOST_PARTS));
      const Parts: Sdk.CompletedPart[] = [];
      for (let position = 0; position < size; position += partBytes) {
        const PartNumber = Parts.length + 1;
        const content = await this.read(position, Math.min(partBytes, size - position));
        const part = await sender.send(sdk.UploadPartCommand, { ...upload, PartNumber, ...content }, { cancel });
        Parts.push({ PartNumber, ETag: part.ETag, ChecksumCRC32: hasCrc ? part.ChecksumCRC32 : undefined });
      }
      await sender.send(sdk.CompleteMultipartUploadCommand, { ...upload, MultipartUpload: { Parts } }, { cancel });
    } catch (error) {
      if (!isUnknownUpload(error)) await this.removeParts(upload);
      throw error;
    }
  }

  private async removeParts(upload: Sdk.AbortMultipartUploadCommandInput): Promise<void> {
    try {
      await this.sender.send(this.sender.connection.sdk.AbortMultipartUploadCommand, upload, { retryMs: 0 });
    } catch (error) {
      const isDenied = error instanceof S3Failure && error.kind === 'denied';
      const cause = isDenied ? 'the credentials lack s3:AbortMultipartUpload' : asClause(error);
      this.logger.warn(
        `The parts of s3://${upload.Bucket}/${upload.Key} that were uploaded could not be removed: ${cause}.`,
      );
    }
  }

  /** The bytes go from memory, since the SDK signs a stream in a way that many compatible stores do not know. */
  private async read(position: number, length: number): Promise<Content> {
    const Body = Buffer.allocUnsafe(length);
    for (let filled = 0; filled < length;) {
      const { bytesRead } = await this.file.read(Body, filled, length - filled, position + filled);
      if (bytesRead === 0) throw new S3Failure('the local file became shorter during the upload', 'refused');
      filled += bytesRead;
    }
    if (this.sender.connection.checksum === 'CRC32') return { Body, ChecksumAlgorithm: 'CRC32' };
    return { Body, ContentMD5: hash('md5', Body, 'base64') };
  }
}

const isUnknownUpload = (error: unknown): boolean => error instanceof S3Failure && error.s3Code === 'NoSuchUpload';
