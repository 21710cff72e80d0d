import type { Logger } from '../../api/context.js';
import { isFeedFile } from './content-type.js';
import { S3Failure } from './failure.js';
import type { RequestSender } from './request-sender.js';

/** The id of a multipart upload that does not exist, and the name of a file in a folder that is checked. */
const PROBE_NAME = 'tscrapy-permission-check';

/**
 * Finds a wrong endpoint, bucket, region or credential, and stores nothing. `key` is a file, a folder or empty.
 * Uploads need only s3:PutObject, so it throws only for an answer which proves that they would fail.
 */
export async function checkTarget(sender: RequestSender, logger: Logger, bucket: string, key: string): Promise<void> {
  const { sdk, name } = sender.connection;
  try {
    // Not HeadBucket: an answer without a body cannot tell a wrong key from one that may only write.
    const input = { Bucket: bucket, Prefix: key, MaxKeys: 1 };
    const listing = await sender.send(sdk.ListObjectsV2Command, input, { retryMs: sender.limits.startupRetryMs });
    // A store that cannot list may not know multipart uploads either, and would take the probe for a file.
    if (listing.Name !== bucket) return;
  } catch (error) {
    if (!(error instanceof S3Failure) || error.kind === 'misconfigured') throw error;
    if (error.kind === 'unreachable') {
      throw new S3Failure(`${error.message}. Check AWS_ENDPOINT_URL and the network`, error.kind, error.cause);
    }
    if (error.kind !== 'denied') return logger.warn(`The bucket "${bucket}" could not be checked: ${error.message}.`);
  }

  if (key !== '' && !(await findDenial(sender, bucket, key))) return;
  const inFolder = key === '' ? PROBE_NAME : `${key.replace(/\/$/, '')}/${PROBE_NAME}`;
  const denial = await findDenial(sender, bucket, inFolder);
  if (!denial) return;
  if (isFeedFile(key)) throw denial;
  // A policy may allow just the subfolders or the extensions that are used, so for a folder a denial proves nothing.
  logger.warn(`Uploads to s3://${bucket}/${key} may fail: ${name} denies s3:PutObject there.`);
}

/**
 * Sends an empty part of an upload that does not exist. That needs the same permission as storing the file, and a
 * store that grants it answers NoSuchUpload. Returns the failure if the store denies it.
 */
async function findDenial(sender: RequestSender, bucket: string, key: string): Promise<S3Failure | undefined> {
  const input = { Bucket: bucket, Key: key, UploadId: PROBE_NAME, PartNumber: 1, Body: Buffer.alloc(0) };
  try {
    await sender.send(sender.connection.sdk.UploadPartCommand, input, { retryMs: 0 });
    return undefined;
  } catch (error) {
    if (!(error instanceof S3Failure) || error.kind === 'misconfigured') throw error;
    return error.kind === 'denied' ? error : undefined;
  }
}
