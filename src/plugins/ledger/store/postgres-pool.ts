import type { Pool } from 'pg';
import { errorCode, toError, TscrapyError } from '../../../base/errors/errors.js';
import { importPeer } from '../../../base/peer.js';
import { asClause } from '../../../base/text/wording.js';
import { transportsFor, withoutTlsParameters } from './postgres-tls.js';

const MIN_PG_VERSION = '8.15.5';
const POOL_OPTIONS = { max: 4, connectionTimeoutMillis: 30_000, query_timeout: 300_000, keepAlive: true };
/** pg's message when the server declines TLS. It has no code. */
const NO_TLS_MESSAGE = 'The server does not support SSL connections';

/**
 * Returns a pool that has connected once. If `sslmode` allows both TLS and plain text, the first that works is kept.
 */
export async function openPool(url: string): Promise<Pool> {
  const { default: pg } = await importPeer('pg', 'PostgreSQL', () => import('pg'));
  // The package exports `TypeOverrides` only from `MIN_PG_VERSION` on.
  if (typeof pg.TypeOverrides !== 'function') {
    throw new TscrapyError(`the package pg is older than ${MIN_PG_VERSION}. Run: npm install pg@8`);
  }
  const types = new pg.TypeOverrides();
  // pg would return `bigint` columns as strings. These contain times and lengths, which fit in a number.
  types.setTypeParser(pg.types.builtins.INT8, Number);

  const connectionString = withoutTlsParameters(url);
  // This client never connects. It only resolves the host, which may also come from PGHOST.
  const { host } = new pg.Client({ connectionString, ssl: true });
  const failures: Error[] = [];
  // A transport is one way to connect, with TLS or without. Calling it returns pg's option `ssl`.
  for (const transport of transportsFor(url, host)) {
    const options = { connectionString, types, fallback_application_name: 'tscrapy', ...POOL_OPTIONS };
    try {
      return await connectOnce(new pg.Pool({ ...options, ssl: transport() }));
    } catch (thrown) {
      const error = toError(thrown);
      if (isUnreachable(error)) throw error;
      failures.push(error);
    }
  }
  // If an attempt without TLS has failed too, the server's lack of TLS is not the problem.
  const relevant = failures.length > 1 ? failures.filter(({ message }) => message !== NO_TLS_MESSAGE) : failures;
  throw new TscrapyError([...new Set(relevant.map(describeFailure))].join('; and on a second try, '));
}

/** Returns the pool if it can connect, and otherwise ends it. */
async function connectOnce(pool: Pool): Promise<Pool> {
  // A connection that breaks fails its query, if it has one, and is replaced. An unhandled event would end the process.
  pool.on('error', () => {});
  pool.on('connect', (client) => client.on('error', () => {}));
  try {
    const client = await pool.connect();
    client.release();
    return pool;
  } catch (error) {
    await pool.end();
    throw error;
  }
}

/** Whether the server was not reached at all, so that another way of talking to it cannot help. */
function isUnreachable(error: Error): boolean {
  const { syscall } = error as NodeJS.ErrnoException;
  if (error instanceof AggregateError || syscall === 'connect' || syscall === 'getaddrinfo') return true;
  return error.message.includes('connection timeout');
}

/** Describes a failure to connect as a clause. For a TLS error it adds the fix. */
function describeFailure(error: Error): string {
  const code = errorCode(error) ?? '';
  if (error.message === NO_TLS_MESSAGE) {
    return 'the server has no TLS, which sslmode demands. Turn it on, or use sslmode=prefer';
  }
  if (code === 'ERR_TLS_CERT_ALTNAME_INVALID') {
    return "the server's certificate is for another host. Use its name in the URL, or sslmode=verify-ca";
  }
  if (/SELF_SIGNED|UNABLE_TO_(?:GET_ISSUER|VERIFY)|^CERT_/.test(code)) {
    return `the server's certificate is not trusted (${asClause(error)}). Name the file of its CA with sslrootcert`;
  }
  if (/^ERR_O?SSL/.test(code)) {
    return 'the TLS handshake failed. Check the files of sslrootcert, sslcert and sslkey, and the TLS settings of the server';
  }
  return asClause(error);
}
