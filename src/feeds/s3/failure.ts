import type * as Sdk from '@aws-sdk/client-s3';
import { errorCode, toError, TscrapyError } from '../../base/errors/errors.js';
import { asClause } from '../../base/text/wording.js';
import type { Connection } from './connection.js';

/**
 * - `busy`: the store has answered, and asks for another try.
 * - `unreachable`: no whole answer has come.
 * - `misconfigured`: the bucket, the region, the endpoint or the credentials are wrong.
 * - `denied`: the credentials lack a permission.
 * - `refused`: the store has another objection to this request.
 */
export type FailureKind = 'busy' | 'unreachable' | 'misconfigured' | 'denied' | 'refused';

/** A request to S3 has failed. The message is a clause, which the caller puts into a sentence about its file. */
export class S3Failure extends TscrapyError {
  readonly status: number | undefined;
  /** S3's name for the error, such as `NoSuchUpload`. */
  readonly s3Code: string | undefined;

  constructor(
    message: string,
    readonly kind: FailureKind,
    cause?: unknown,
  ) {
    super(message, { cause });
    this.status = (cause as SdkError | undefined)?.$metadata?.httpStatusCode;
    this.s3Code = (cause as SdkError | undefined)?.Code;
  }

  get isTransient(): boolean {
    return this.kind === 'busy' || this.kind === 'unreachable';
  }
}

/** What the SDK adds to an error when the store has answered. */
interface SdkError extends Error {
  readonly $metadata?: Sdk.S3ServiceException['$metadata'] & {
    readonly clockSkewCorrected?: boolean;
    readonly credentialsInvalidated?: boolean;
  };
  readonly $response?: { readonly headers?: Readonly<Record<string, string>> };
  readonly Code?: string;
  readonly Region?: string;
}

type Store = Pick<Connection, 'name' | 'region'>;

const NETWORK_PROBLEMS: Readonly<Record<string, string>> = {
  ECONNREFUSED: 'refuses the connection',
  ECONNRESET: 'has closed the connection',
  ECONNABORTED: 'has closed the connection',
  EPIPE: 'has closed the connection',
  ETIMEDOUT: 'does not answer',
  EHOSTUNREACH: 'cannot be reached',
  EHOSTDOWN: 'cannot be reached',
  ENETUNREACH: 'cannot be reached',
  ENETDOWN: 'cannot be reached',
  EADDRNOTAVAIL: 'cannot be reached',
  ENOTFOUND: 'has a host name that is not found',
  EAI_AGAIN: 'has a host name that cannot be looked up',
};

const BAD_TOKEN = 'does not accept the session token. Renew the credentials, and check AWS_SESSION_TOKEN';
const CREDENTIAL_PROBLEMS: Readonly<Record<string, string>> = {
  InvalidAccessKeyId: 'does not know the access key. Check AWS_ACCESS_KEY_ID',
  SignatureDoesNotMatch: 'does not accept the secret key. Check AWS_SECRET_ACCESS_KEY',
  ExpiredToken: BAD_TOKEN,
  InvalidToken: BAD_TOKEN,
  InvalidTokenId: BAD_TOKEN,
  TokenRefreshRequired: BAD_TOKEN,
  RequestTimeTooSkewed: "does not accept the time of the request. Set this machine's clock",
};

/** These come with a status below 500, and yet another try may succeed. */
const TRANSIENT_CODES = new Set(['RequestTimeout', 'IncompleteBody', 'BadDigest', 'OperationAborted', 'SlowDown']);
const REGION_CODES = new Set(['PermanentRedirect', 'AuthorizationHeaderMalformed', 'InvalidRegion']);

/** Turns an error of the SDK into one that names the cause and the way out. */
export function explainFailure(thrown: unknown, store: Store, bucket: string): S3Failure {
  if (thrown instanceof S3Failure) return thrown;
  const error: SdkError = toError(thrown);
  const networkProblem = NETWORK_PROBLEMS[errorCode(error) ?? ''];
  if (networkProblem) return new S3Failure(`${store.name} ${networkProblem}`, 'unreachable', error);
  if (error.$metadata?.httpStatusCode !== undefined) return explainAnswer(error, store, bucket);
  if (error.name === 'TimeoutError') return new S3Failure(`${store.name} does not answer`, 'unreachable', error);
  return new S3Failure(describeLocalError(error, store), 'misconfigured', error);
}

function describeLocalError(error: Error, { name }: Store): string {
  const code = errorCode(error) ?? '';
  if (error.name === 'CredentialsProviderError' || error.name === 'TokenProviderError') {
    return 'no usable AWS credentials were found. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or log in to the profile that AWS_PROFILE names';
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') return `${name} has a certificate for another host name`;
  if (/CERT|UNABLE_TO_VERIFY/.test(code)) {
    return `${name} has a certificate that is not trusted (${code}). NODE_EXTRA_CA_CERTS adds a private certificate authority`;
  }
  if (/^(?:EPROTO$|ERR_SSL_|HPE_)/.test(code)) {
    return `${name} speaks another protocol. Check the scheme (http or https) and the port of AWS_ENDPOINT_URL`;
  }
  return `no request can be made to ${name}: ${asClause(error)}`;
}

function explainAnswer(error: SdkError, store: Store, bucket: string): S3Failure {
  const { httpStatusCode: status = 0, clockSkewCorrected, credentialsInvalidated } = error.$metadata ?? {};
  const code = error.Code ?? '';
  const answer = `HTTP status ${status}${code && ` (${code})`}`;
  const failure = (kind: FailureKind, problem: string): S3Failure =>
    new S3Failure(`${store.name} ${problem}`, kind, error);

  const isBusy = status === 408 || status === 429 || (status >= 500 && status !== 501) || TRANSIENT_CODES.has(code);
  // With either flag, the SDK has mended the cause for the next request.
  if (isBusy || clockSkewCorrected || credentialsInvalidated) return failure('busy', `answers with ${answer}`);

  if (Object.hasOwn(CREDENTIAL_PROBLEMS, code)) return failure('misconfigured', CREDENTIAL_PROBLEMS[code]!);
  if (status === 401) return failure('misconfigured', 'does not accept the credentials. Check the AWS_ settings');
  if (code === 'NoSuchBucket') {
    return failure('misconfigured', `has no bucket "${bucket}". Create it, or correct the URI`);
  }
  if (code === 'InvalidBucketName') return failure('misconfigured', `allows no bucket with the name "${bucket}"`);

  const region = error.$response?.headers?.['x-amz-bucket-region'] ?? error.Region;
  const mayBeRegion = status === 301 || status === 307 || REGION_CODES.has(code);
  if (mayBeRegion && region && region !== store.region) {
    const problem = `the bucket "${bucket}" is in the region ${region}, not ${store.region}`;
    return new S3Failure(`${problem}. Set AWS_REGION_NAME to ${region}`, 'misconfigured', error);
  }
  if (mayBeRegion) {
    return failure('misconfigured', `answers with ${answer}. Check AWS_REGION_NAME and AWS_ENDPOINT_URL`);
  }

  if (status === 403) {
    return failure('denied', `denies access with ${answer}. The credentials need s3:PutObject for this key`);
  }
  if (code === '') return failure('refused', `answers with ${answer}, and not as S3 does. Check AWS_ENDPOINT_URL`);
  return failure('refused', `answers with ${answer}: ${asClause(error)}`);
}
