import type * as Sdk from '@aws-sdk/client-s3';
import type { Settings } from '../../api/settings/settings.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { importPeer } from '../../base/peer.js';

const CONNECT_TIMEOUT_MS = 10_000;
/** S3-compatible services accept this region, unless they are configured with one of their own. */
const DEFAULT_REGION = 'us-east-1';
/** Matches the host names of Amazon's own endpoints. */
const AWS_HOST = /(?:^|\.)(?:amazonaws\.com|amazonaws\.com\.cn|amazonaws\.eu|api\.aws|on\.aws)\.?$/i;

/** The kind of checksum that is sent with each upload. A bucket with Object Lock refuses an upload that has none. */
export type ChecksumKind = 'CRC32' | 'MD5';

/** A client of the AWS SDK, with what is known about the service that it talks to. */
export interface S3Connection {
  /** The SDK's module. It is an optional package, so it is loaded at run time and passed around. */
  readonly sdk: typeof Sdk;
  readonly client: Sdk.S3Client;
  /** Names the service in messages. */
  readonly name: string;
  readonly region: string;
  readonly checksum: ChecksumKind;
}

/** Creates a client from the `AWS_` settings and the SDK's own configuration. It sends no request to the service. */
export async function connect(settings: Settings): Promise<S3Connection> {
  const sdk = await importPeer('@aws-sdk/client-s3', 'An s3:// URI', () => import('@aws-sdk/client-s3'));
  const endpointSetting = settings.get('AWS_ENDPOINT_URL') || undefined;
  const options: Sdk.S3ClientConfig = {
    endpoint: endpointSetting,
    forcePathStyle: endpointSetting !== undefined,
    credentials: readCredentials(settings),
    // Each upload chooses its own checksum. The SDK must not add one that the service may not support.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    // `RequestSender` does the retrying. The SDK's own retries are over within a second, and cannot be aborted while
    // they wait.
    maxAttempts: 1,
    requestHandler: {
      connectionTimeout: CONNECT_TIMEOUT_MS,
      // A request that waited for a free socket would look stalled. The callers already limit how many requests run at
      // once.
      httpAgent: { maxSockets: Infinity },
      httpsAgent: { maxSockets: Infinity },
    },
  };

  // This first client only serves to read what the SDK finds in the environment and in its configuration files.
  const { config } = new sdk.S3Client(options);
  const endpoint = parseEndpoint(endpointSetting ?? (await config.serviceConfiguredEndpoint?.()));
  let region = settings.get('AWS_REGION_NAME') || undefined;
  // With `AWS_ENDPOINT_URL`, the region in the user's AWS configuration is meant for Amazon, and is not looked up.
  region ??= endpointSetting === undefined ? await findRegion(config.region, endpoint) : DEFAULT_REGION;

  return {
    sdk,
    client: new sdk.S3Client({ ...options, region }),
    name: endpoint ? `the S3 store at ${endpoint.origin}` : `Amazon S3 in ${region}`,
    region,
    checksum: chooseChecksum(endpoint, process.env.AWS_REQUEST_CHECKSUM_CALCULATION),
  };
}

/**
 * Chooses CRC32 for Amazon, which keeps it with the object, and MD5 for other services. Many of those refuse CRC32, but
 * all support Content-MD5. `preference` is the value of AWS_REQUEST_CHECKSUM_CALCULATION, which overrides the choice.
 */
export function chooseChecksum(endpoint: URL | undefined, preference: string | undefined): ChecksumKind {
  if (preference?.toUpperCase() === 'WHEN_SUPPORTED') return 'CRC32';
  if (preference?.toUpperCase() === 'WHEN_REQUIRED') return 'MD5';
  const isAmazon = endpoint === undefined || AWS_HOST.test(endpoint.hostname);
  return isAmazon ? 'CRC32' : 'MD5';
}

/**
 * Returns the region that the SDK's provider finds. Without one, a custom `endpoint` gets a default, and Amazon an
 * error.
 */
export async function findRegion(provider: () => Promise<string>, endpoint: URL | undefined): Promise<string> {
  try {
    return await provider();
  } catch (cause) {
    if (endpoint) return DEFAULT_REGION;
    const message = "no valid AWS region is set. Set AWS_REGION_NAME to the bucket's region, such as eu-west-1";
    throw new TscrapyError(message, { cause });
  }
}

function parseEndpoint(endpoint: string | undefined): URL | undefined {
  if (endpoint === undefined) return undefined;
  const url = URL.parse(endpoint);
  if (url && /^https?:$/.test(url.protocol)) return url;
  throw new TscrapyError('AWS_ENDPOINT_URL must be an http or https URL, such as http://localhost:9000');
}

/** Returns the credentials in the settings, or `undefined` to let the SDK look for its own. */
function readCredentials(settings: Settings): Sdk.S3ClientConfig['credentials'] {
  const accessKeyId = settings.get('AWS_ACCESS_KEY_ID');
  const secretAccessKey = settings.get('AWS_SECRET_ACCESS_KEY');
  if ((accessKeyId === null) !== (secretAccessKey === null)) {
    throw new TscrapyError('AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY go together');
  }
  if (!accessKeyId || secretAccessKey === null) return undefined;
  return { accessKeyId, secretAccessKey, sessionToken: settings.get('AWS_SESSION_TOKEN') ?? undefined };
}
