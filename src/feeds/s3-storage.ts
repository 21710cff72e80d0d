import { open, stat } from 'node:fs/promises';
import type * as Sdk from '@aws-sdk/client-s3';
import type { FeedStorage, StoredFile } from '../core/components.js';
import type { CrawlerContext } from '../core/context.js';
import { toError, TscrapyError } from '../core/errors.js';
import { importPeer } from '../core/peer.js';

/** A larger file goes up in parts of this size, or larger where it would take more than S3's 10,000. */
const PART = 8 * 1024 * 1024;

interface Session {
  readonly sdk: typeof Sdk;
  readonly client: Sdk.S3Client;
}

/** Stores files in S3, or in a store that is compatible with it. */
export class S3FeedStorage implements FeedStorage {
  private opening: Promise<Session> | undefined;

  constructor(private readonly crawler: CrawlerContext) {}

  async open(): Promise<void> {
    await this.opened();
  }

  async store(file: string, uri: string): Promise<void> {
    const [{ sdk, client }, place, { size }] = [await this.opened(), objectOf(uri), await stat(file)];
    const handle = await open(file);
    const partSize = Math.max(PART, Math.ceil(size / 10_000));
    const buffer = Buffer.allocUnsafe(Math.min(partSize, size));
    // From memory, since the SDK cannot retry a stream.
    const part = async (start: number): Promise<Buffer> =>
      buffer.subarray(0, (await handle.read(buffer, 0, buffer.length, start)).bytesRead);
    try {
      if (size <= partSize)
        return void (await client.send(new sdk.PutObjectCommand({ ...place, Body: await part(0) })));
      const upload = { ...place, UploadId: (await client.send(new sdk.CreateMultipartUploadCommand(place))).UploadId };
      try {
        const Parts: Sdk.CompletedPart[] = [];
        for (let start = 0, PartNumber = 1; start < size; start += partSize, PartNumber += 1) {
          const { ETag } = await client.send(
            new sdk.UploadPartCommand({ ...upload, PartNumber, Body: await part(start) }),
          );
          Parts.push({ PartNumber, ETag });
        }
        await client.send(new sdk.CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } }));
      } catch (error) {
        await client.send(new sdk.AbortMultipartUploadCommand(upload)).catch((another: unknown) => {
          this.crawler.logger.warn(
            `The parts of ${uri} that were uploaded could not be removed: ${toError(another).message}`,
          );
        });
        throw error;
      }
    } finally {
      await handle.close();
    }
  }

  async stat(uri: string): Promise<StoredFile | undefined> {
    const { sdk, client } = await this.opened();
    try {
      const { LastModified, ETag } = await client.send(new sdk.HeadObjectCommand(objectOf(uri)));
      // The tag of a file that went up in parts is no checksum.
      return { modified: LastModified ?? new Date(0), checksum: /^"?([\da-f]{32})"?$/.exec(ETag ?? '')?.[1] };
    } catch (error) {
      // Whoever may not list a bucket gets a 403 for what it does not hold.
      if ([403, 404].includes((error as Sdk.S3ServiceException).$metadata?.httpStatusCode ?? 0)) return undefined;
      throw error;
    }
  }

  private opened(): Promise<Session> {
    return (this.opening ??= this.connect());
  }

  private async connect(): Promise<Session> {
    const { settings, signals } = this.crawler;
    const sdk = await importPeer('@aws-sdk/client-s3', 'An s3:// URI', () => import('@aws-sdk/client-s3'));
    const [accessKeyId, secretAccessKey] = [settings.get('AWS_ACCESS_KEY_ID'), settings.get('AWS_SECRET_ACCESS_KEY')];
    if ((accessKeyId === null) !== (secretAccessKey === null))
      throw new TscrapyError('AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY go together');
    const endpoint = settings.get('AWS_ENDPOINT_URL') ?? undefined;
    const client = new sdk.S3Client({
      endpoint,
      region: settings.get('AWS_REGION_NAME') ?? (endpoint && 'us-east-1'),
      forcePathStyle: endpoint !== undefined,
      // Many compatible stores do not know the checksums that the SDK would otherwise add.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      ...(accessKeyId && {
        credentials: {
          accessKeyId,
          secretAccessKey: secretAccessKey!,
          sessionToken: settings.get('AWS_SESSION_TOKEN') ?? undefined,
        },
      }),
    });
    signals.connect('engineStopped', () => client.destroy());
    return { sdk, client };
  }
}

function objectOf(uri: string): { Bucket: string; Key: string } {
  const [, Bucket, Key] = /^s3:\/\/([^/@]+)\/(.+)$/is.exec(uri) ?? [];
  if (!Bucket || !Key) throw new TscrapyError('it must be s3://bucket/key, with any credentials in the AWS_ settings');
  return { Bucket, Key };
}
