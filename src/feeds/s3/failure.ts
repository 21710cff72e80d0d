import type * as Sdk from '@aws-sdk/client-s3';
import { errorCode, toError, TscrapyError } from '../../base/errors/errors.js';
import { asClause } from '../../base/text/wording.js';
import type { S3Connection } from './connection.js';

/**
 * Why a request to S3 has failed.
 *
 * - `busy`: the service has answered, and another try may succeed. Besides overload, this covers a body that was
 *   damaged on the way, and a clock or credentials that the SDK has just corrected.
 * - `unreachable`: no complete response has arrived, as when the connection is refused.
 * - `misconfigured`: the bucket, the region, the endpoint or the credentials are wrong. Any unknown error that occurs
 *   before a response is of this kind too.
 * - `denied`: the credentials lack a permission.
 * - `refused`: the request has failed for another reason, and a retry would not help.
 */
export type FailureKind = 'busy' | 'unreachable' | 'misconfigured' | 'denied' | 'refused';

/**
 * The error of a failed request to S3. Its message starts with a clause, which the caller puts after the name of the
 * feed or the media store, and may go on with advice.
 */
export class S3Failure extends TscrapyError {
  /** The HTTP status, if the service has answered. */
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

  /** Whether a retry may succeed. */
  get isTransient(): boolean {
    return this.kind === 'busy' || this.kind === 'unreachable';
  }
}

/** The fields that the SDK adds to an error when the service has answered. */
interface SdkError extends Error {
  readonly $metadata?: Sdk.S3ServiceException['$metadata'] & {
    readonly clockSkewCorrected?: boolean;
    readonly credentialsInvalidated?: boolean;
  };
  readonly $response?: { readonly headers?: Readonly<Record<string, string>> };
  readonly Code?: string;
  readonly Region?: string;
}

/** `name` is the subject of messages, such as "Amazon S3 in eu-west-1". */
type ServiceInfo = Pick<S3Connection, 'name' | 'region'>;

/** Maps the code of a network error to a description, which follows the service's name in a message. */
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
/** Maps S3's error codes about credentials to descriptions of the same form. */
const CREDENTIAL_PROBLEMS: Readonly<Record<string, string>> = {
  InvalidAccessKeyId: 'does not know the access key. Check AWS_ACCESS_KEY_ID',
  SignatureDoesNotMatch: 'does not accept the secret key. Check AWS_SECRET_ACCESS_KEY',
  ExpiredToken: BAD_TOKEN,
  InvalidToken: BAD_TOKEN,
  InvalidTokenId: BAD_TOKEN,
  TokenRefreshRequired: BAD_TOKEN,
  RequestTimeTooSkewed: "does not accept the time of the request. Set this machine's clock",
};

/** S3's error codes for which a retry may succeed, even if the status is below 500. */
const TRANSIENT_CODES = new Set(['RequestTimeout', 'IncompleteBody', 'BadDigest', 'OperationAborted', 'SlowDown']);
/** S3's error codes that may mean that the bucket is in another region. */
const REGION_CODES = new Set(['PermanentRedirect', 'AuthorizationHeaderMalformed', 'InvalidRegion']);

/** Turns an error of the AWS SDK into an `S3Failure` whose message names the cause and the way out. */
export function explainFailure(thrown: unknown, service: ServiceInfo, bucket: string): S3Failure {
  if (thrown instanceof S3Failure) return thrown;
  const error: SdkError = toError(thrown);
  const networkProblem = NETWORK_PROBLEMS[errorCode(error) ?? ''];
  if (networkProblem) return new S3Failure(`${service.name} ${networkProblem}`, 'unreachable', error);
  if (error.$metadata?.httpStatusCode !== undefined) return explainErrorResponse(error, service, bucket);
  if (error.name === 'TimeoutError') return new S3Failure(`${service.name} does not answer`, 'unreachable', error);
  return new S3Failure(describeLocalError(error, service), 'misconfigured', error);
}

/** Describes an error that occurred before the service answered, such as missing credentials or a bad certificate. */
function describeLocalError(error: Error, { name }: ServiceInfo): string {
  const code = errorCode(error) ?? '';
  if (error.name === 'CredentialsProviderError' || error.name === 'TokenProviderError') {
    return 'no usable AWS credentials were found. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or log in to the profile that AWS_PROFILE names';
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') return `${name} has a certificate for another host name`;
  if (/CERT|UNABLE_TO_VERIFY/.test(code)) {
    return `${name} has a certificate that is not trusted (${code}). NODE_EXTRA_CA_CERTS adds a private certificate authority`;
  }
  // These are the codes of OpenSSL and of Node's HTTP parser for data that is not in their protocol.
  if (/^(?:EPROTO$|ERR_SSL_|HPE_)/.test(code)) {
    return `${name} speaks another protocol. Check the scheme (http or https) and the port of AWS_ENDPOINT_URL`;
  }
  return `no request can be made to ${name}: ${asClause(error)}`;
}

/** Classifies and describes an error response from the service. */
function explainErrorResponse(error: SdkError, service: ServiceInfo, bucket: string): S3Failure {
  const { httpStatusCode: status = 0, clockSkewCorrected, credentialsInvalidated } = error.$metadata ?? {};
  const code = error.Code ?? '';
  const statusText = `HTTP status ${status}${code && ` (${code})`}`;
  const failure = (kind: FailureKind, problem: string): S3Failure =>
    new S3Failure(`${service.name} ${problem}`, kind, error);

  // 501 means that the service does not implement the request, which no retry changes.
  const isServerError = status >= 500 && status !== 501;
  const isBusy = status === 408 || status === 429 || isServerError || TRANSIENT_CODES.has(code);
  // Either flag means that the SDK has corrected its clock or dropped stale credentials, so the next try may succeed.
  if (isBusy || clockSkewCorrected || credentialsInvalidated) return failure('busy', `answers with ${statusText}`);

  if (Object.hasOwn(CREDENTIAL_PROBLEMS, code)) return failure('misconfigured', CREDENTIAL_PROBLEMS[code]!);
  if (status === 401) return failure('misconfigured', 'does not accept the credentials. Check the AWS_ settings');
  if (code === 'NoSuchBucket') {
    return failure('misconfigured', `has no bucket "${bucket}". Create it, or correct the URI`);
  }
  if (code === 'InvalidBucketName') return failure('misconfigured', `allows no bucket with the name "${bucket}"`);

  const region = error.$response?.headers?.['x-amz-bucket-region'] ?? error.Region;
  const mayBeWrongRegion = status === 301 || status === 307 || REGION_CODES.has(code);
  if (mayBeWrongRegion && region && region !== service.region) {
    const problem = `the bucket "${bucket}" is in the region ${region}, not ${service.region}`;
    return new S3Failure(`${problem}. Set AWS_REGION_NAME to ${region}`, 'misconfigured', error);
  }
  if (mayBeWrongRegion) {
    return failure('misconfigured', `answers with ${statusText}. Check AWS_REGION_NAME and AWS_ENDPOINT_URL`);
  }

  if (status === 403) {
    // The advice fits uploads. The callers that list, inspect or abort do not show this message.
    return failure('denied', `denies access with ${statusText}. The credentials need s3:PutObject for this key`);
  }
  if (code === '') return failure('refused', `answers with ${statusText}, and not as S3 does. Check AWS_ENDPOINT_URL`);
  return failure('refused', `answers with ${statusText}: ${asClause(error)}`);
}
