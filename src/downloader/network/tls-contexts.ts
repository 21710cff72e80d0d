import { X509Certificate } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import tls, { type SecureContext } from 'node:tls';
import type { ClientCertificate } from '../../api/settings/download-settings.js';
import type { Settings } from '../../api/settings/settings.js';
import { toError, UsageError } from '../../base/errors/errors.js';
import { hostnameOf, isInDomain } from '../../http/url/url.js';

/**
 * The TLS contexts of a crawl: the certificate authorities that it trusts, and the client certificates that it
 * presents. A context of `undefined` means Node's default context.
 */
export class TlsContexts {
  /** The context for hosts that have no client certificate, and for proxies. */
  readonly withoutClientCertificate: SecureContext | undefined;
  /** The contexts with client certificates, the longest domain first. The empty domain stands for `*`. */
  private readonly byDomain: readonly (readonly [string, SecureContext])[];

  constructor(settings: Settings) {
    const file = settings.get('DOWNLOAD_CA_FILE');
    const ca =
      file === null
        ? undefined
        : withSettingInErrors(`DOWNLOAD_CA_FILE (${file})`, () => readTrustedCertificates(file));
    this.withoutClientCertificate = ca && tls.createSecureContext({ ca });
    this.byDomain = Object.entries(settings.get('DOWNLOAD_CLIENT_CERTIFICATES'))
      .map(([domain, files]) => {
        const context = withSettingInErrors(`DOWNLOAD_CLIENT_CERTIFICATES["${domain}"]`, () =>
          createClientContext(files, ca),
        );
        return [domain === '*' ? '' : hostnameOf(domain.replace(/^\*?\./, '')), context] as const;
      })
      .sort(([a], [b]) => b.length - a.length);
  }

  /** Returns the context with the client certificate for the most specific domain that covers the host. */
  forHost(hostname: string): SecureContext | undefined {
    const match = this.byDomain.find(([domain]) => domain === '' || isInDomain(hostname, domain));
    return match?.[1] ?? this.withoutClientCertificate;
  }
}

/**
 * Returns the certificates in `file`, together with those that Node trusts by default. Node's `ca` option replaces the
 * defaults, so they must be listed again.
 */
function readTrustedCertificates(file: string): string[] {
  const userCertificates = readFileSync(file, 'utf8');
  // Node would silently ignore a file that is not a certificate. Parsing the file makes that an error.
  new X509Certificate(userCertificates);
  const extraFile = process.env.NODE_EXTRA_CA_CERTS;
  const extraCertificates = extraFile && existsSync(extraFile) ? [readFileSync(extraFile, 'utf8')] : [];
  return [...tls.rootCertificates, ...extraCertificates, userCertificates];
}

function createClientContext(
  { cert, key, pfx, passphrase }: ClientCertificate,
  ca: string[] | undefined,
): SecureContext {
  if (pfx !== undefined) return tls.createSecureContext({ ca, passphrase, pfx: readFileSync(pfx) });
  if (cert === undefined) throw new UsageError('it names neither a cert nor a pfx');
  return tls.createSecureContext({ ca, passphrase, cert: readFileSync(cert), key: readFileSync(key ?? cert) });
}

/** Runs `read`, and completes the message of any error to `Cannot use SETTING: …`. */
function withSettingInErrors<T>(setting: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new UsageError(`Cannot use ${setting}: ${toError(cause).message}.`, { cause });
  }
}
