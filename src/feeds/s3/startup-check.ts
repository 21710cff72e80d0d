import type { Logger } from '../../api/context.js';
import { isFeedFile } from './content-type.js';
import { S3Failure } from './failure.js';
import type { RequestSender } from './request-sender.js';

/** Serves as the id of a multipart upload that does not exist, and as a file name inside a folder that is checked. */
const PLACEHOLDER_NAME = 'tscrapy-permission-check';

/**
 * Checks at start-up that uploads to S3 can succeed, and stores nothing. It finds a wrong endpoint, bucket, region or
 * credential. `key` names a file or a folder, or is empty for the root of the bucket.
 *
 * Uploads need only the permission s3:PutObject. So the check throws only for a response that proves that they would
 * fail, and not when it is merely denied a listing.
 */
export async function checkTarget(sender: RequestSender, logger: Logger, bucket: string, key: string): Promise<void> {
  const canCheckPermission = await checkBucket(sender, logger, bucket, key);
  if (canCheckPermission) await checkPutPermission(sender, logger, bucket, key);
}

/** Lists the bucket, and throws if the settings are wrong. Returns whether `checkPutPermission` should follow. */
async function checkBucket(sender: RequestSender, logger: Logger, bucket: string, key: string): Promise<boolean> {
  const { sdk } = sender.connection;
  try {
    // HeadBucket would not do. Its response has no body, so wrong credentials look like those that may only write.
    const input = { Bucket: bucket, Prefix: key, MaxKeys: 1 };
    const listing = await sender.send(sdk.ListObjectsV2Command, input, { retryMs: sender.limits.startupRetryMs });
    // A service that cannot list may not know multipart uploads either, and would store the test request as a file.
    return listing.Name === bucket;
  } catch (error) {
    if (!(error instanceof S3Failure) || error.kind === 'misconfigured') throw error;
    if (error.kind === 'unreachable') {
      throw new S3Failure(`${error.message}. Check AWS_ENDPOINT_URL and the network`, error.kind, error.cause);
    }
    // Credentials that may not list may still upload.
    if (error.kind === 'denied') return true;
    logger.warn(`The bucket "${bucket}" could not be checked: ${error.message}.`);
    return false;
  }
}

/** Tries `key` as a file and then as a folder. If both are denied, it throws for a feed's file and warns otherwise. */
async function checkPutPermission(sender: RequestSender, logger: Logger, bucket: string, key: string): Promise<void> {
  if (key !== '') {
    const fileDenial = await findDenial(sender, bucket, key);
    if (!fileDenial) return;
  }
  const keyInFolder = key === '' ? PLACEHOLDER_NAME : `${key.replace(/\/$/, '')}/${PLACEHOLDER_NAME}`;
  const denial = await findDenial(sender, bucket, keyInFolder);
  if (!denial) return;
  if (isFeedFile(key)) throw denial;
  // A policy may allow just the subfolders or the extensions that are used, so for a folder a denial proves nothing.
  logger.warn(`Uploads to s3://${bucket}/${key} may fail: ${sender.connection.name} denies s3:PutObject there.`);
}

/**
 * Tests the permission to store `key`, and returns the failure if it is denied. It sends an empty part of an upload
 * that does not exist. That needs the same permission as storing the file, and a service that grants it answers
 * NoSuchUpload.
 */
async function findDenial(sender: RequestSender, bucket: string, key: string): Promise<S3Failure | undefined> {
  const input = { Bucket: bucket, Key: key, UploadId: PLACEHOLDER_NAME, PartNumber: 1, Body: Buffer.alloc(0) };
  try {
    await sender.send(sender.connection.sdk.UploadPartCommand, input, { retryMs: 0 });
    return undefined;
  } catch (error) {
    if (!(error instanceof S3Failure) || error.kind === 'misconfigured') throw error;
    return error.kind === 'denied' ? error : undefined;
  }
}
