import type * as Sdk from '@aws-sdk/client-s3';
import type { Settings } from '../../api/settings/settings.js';
import { TscrapyError } from '../../base/errors/errors.js';
import { importPeer } from '../../base/peer.js';

const CONNECT_TIMEOUT_MS = 10_000;
/** Compatible stores accept this region unless they have been given one of their own. */
const DEFAULT_REGION = 'us-east-1';
const AWS_HOST = /(?:^|\.)(?:amazonaws\.com|amazonaws\.com\.cn|amazonaws\.eu|api\.aws|on\.aws)\.?$/i;

/** The checksum that goes with each upload. Object Lock refuses an upload that has none. */
export type ChecksumKind = 'CRC32' | 'MD5';

/** A client of the AWS SDK, and what is known about the store that it talks to. */
export interface Connection {
  readonly sdk: typeof Sdk;
  readonly client: Sdk.S3Client;
  /** Names the store in messages. */
  readonly name: string;
  readonly region: string;
  readonly checksum: ChecksumKind;
}

/** Makes a client from the `AWS_` settings and the SDK's own configuration. It sends nothing to the store. */
export async function connect(settings: Settings): Promise<Connection> {
  const sdk = await importPeer('@aws-sdk/client-s3', 'An s3:// URI', () => import('@aws-sdk/client-s3'));
  const endpointSetting = settings.get('AWS_ENDPOINT_URL') || undefined;
  const options: Sdk.S3ClientConfig = {
    endpoint: endpointSetting,
    forcePathStyle: endpointSetting !== undefined,
    credentials: credentialsIn(settings),
    // Each upload names its checksum, so the SDK must add none that the store may not know.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    // RequestSender retries. The SDK's own retries are over within a second, and cannot be aborted while they wait.
    maxAttempts: 1,
    requestHandler: {
      connectionTimeout: CONNECT_TIMEOUT_MS,
      // A request that waited for a free socket would look stalled. The callers limit how many run at once.
      httpAgent: { maxSockets: Infinity },
      httpsAgent: { maxSockets: Infinity },
    },
  };

  // Only a client can tell what the SDK finds in the environment and in its configuration files.
  const { config } = new sdk.S3Client(options);
  const endpoint = parseEndpoint(endpointSetting ?? (await config.serviceConfiguredEndpoint?.()));
  let region = settings.get('AWS_REGION_NAME') || undefined;
  region ??= endpointSetting === undefined ? await findRegion(config.region, endpoint) : DEFAULT_REGION;

  return {
    sdk,
    client: new sdk.S3Client({ ...options, region }),
    name: endpoint ? `the S3 store at ${endpoint.origin}` : `Amazon S3 in ${region}`,
    region,
    checksum: chooseChecksum(endpoint, process.env.AWS_REQUEST_CHECKSUM_CALCULATION),
  };
}

/** AWS gets CRC32, which it keeps with the object. Many compatible stores refuse that, but all know Content-MD5. */
export function chooseChecksum(endpoint: URL | undefined, preference: string | undefined): ChecksumKind {
  if (preference?.toUpperCase() === 'WHEN_SUPPORTED') return 'CRC32';
  if (preference?.toUpperCase() === 'WHEN_REQUIRED') return 'MD5';
  return endpoint === undefined || AWS_HOST.test(endpoint.hostname) ? 'CRC32' : 'MD5';
}

/** Returns the region that the SDK's provider finds. Only a compatible store can do without one. */
export async function findRegion(provider: () => Promise<string>, endpoint: URL | undefined): Promise<string> {
  try {
    return await provider();
  } catch (cause) {
    if (endpoint) return DEFAULT_REGION;
    throw new TscrapyError(
      "no valid AWS region is set. Set AWS_REGION_NAME to the bucket's region, such as eu-west-1",
      {
        cause,
      },
    );
  }
}

function parseEndpoint(endpoint: string | undefined): URL | undefined {
  if (endpoint === undefined) return undefined;
  const url = URL.parse(endpoint);
  if (url && /^https?:$/.test(url.protocol)) return url;
  throw new TscrapyError('AWS_ENDPOINT_URL must be an http or https URL, such as http://localhost:9000');
}

function credentialsIn(settings: Settings): Sdk.S3ClientConfig['credentials'] {
  const accessKeyId = settings.get('AWS_ACCESS_KEY_ID');
  const secretAccessKey = settings.get('AWS_SECRET_ACCESS_KEY');
  if ((accessKeyId === null) !== (secretAccessKey === null)) {
    throw new TscrapyError('AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY go together');
  }
  if (!accessKeyId || secretAccessKey === null) return undefined;
  return { accessKeyId, secretAccessKey, sessionToken: settings.get('AWS_SESSION_TOKEN') ?? undefined };
}
