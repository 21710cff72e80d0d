import { constants, X509Certificate } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import tls, { type SecureContext, type SecureContextOptions } from 'node:tls';
import type { TlsVersion } from '../../api/settings/connection-settings.js';
import type { ClientCertificate } from '../../api/settings/download-settings.js';
import type { Settings } from '../../api/settings/settings.js';
import { toError, UsageError } from '../../base/errors/errors.js';
import { hostnameOf, isInDomain } from '../../http/url/url.js';

/** The contexts for one client certificate, or for none. Each is created when it is first needed. */
class ContextPair {
  private usual: SecureContext | undefined;
  private withoutDhe: SecureContext | undefined;

  constructor(private readonly options: SecureContextOptions) {}

  get(offersDhe: boolean): SecureContext {
    if (offersDhe) {
      this.usual ??= tls.createSecureContext(this.options);
      return this.usual;
    }
    const ciphers = `${this.options.ciphers ?? tls.DEFAULT_CIPHERS}:!kDHE`;
    this.withoutDhe ??= tls.createSecureContext({ ...this.options, ciphers });
    return this.withoutDhe;
  }
}

/**
 * The TLS contexts of a crawl: the versions and ciphers that it allows, the certificate authorities that it trusts, and
 * the client certificates that it presents.
 */
export class TlsContexts {
  private readonly withoutClientCertificate: ContextPair;
  /** The contexts with client certificates, the longest domain first. The empty domain stands for `*`. */
  private readonly byDomain: readonly (readonly [string, ContextPair])[];

  constructor(settings: Settings) {
    const file = settings.get('DOWNLOAD_CA_FILE');
    const ca =
      file === null
        ? undefined
        : withSettingInErrors(`DOWNLOAD_CA_FILE (${file})`, () => readTrustedCertificates(file));
    const common: SecureContextOptions = {
      ca,
      // Browsers connect to servers that lack secure renegotiation (RFC 5746). OpenSSL 3 refuses them by default.
      secureOptions: constants.SSL_OP_LEGACY_SERVER_CONNECT,
      ...versionOptions(settings.get('DOWNLOAD_TLS_MIN_VERSION')),
    };
    this.withoutClientCertificate = new ContextPair(common);
    this.byDomain = Object.entries(settings.get('DOWNLOAD_CLIENT_CERTIFICATES'))
      .map(([domain, files]) => {
        const contexts = withSettingInErrors(`DOWNLOAD_CLIENT_CERTIFICATES["${domain}"]`, () => {
          const pair = new ContextPair({ ...common, ...readClientCertificate(files) });
          // Creating a context now makes a bad file or passphrase an error at the start.
          pair.get(true);
          return pair;
        });
        return [domain === '*' ? '' : hostnameOf(domain.replace(/^\*?\./, '')), contexts] as const;
      })
      .sort(([a], [b]) => b.length - a.length);
  }

  /**
   * Returns the context with the client certificate for the most specific domain that covers `host`. Without a host it
   * has no client certificate. `offersDhe` says whether it offers the ciphers with finite-field Diffie-Hellman.
   */
  get(host: string | undefined, offersDhe: boolean): SecureContext {
    const covers = (domain: string): boolean => host !== undefined && (domain === '' || isInDomain(host, domain));
    const match = this.byDomain.find(([domain]) => covers(domain));
    return (match?.[1] ?? this.withoutClientCertificate).get(offersDhe);
  }
}

/** Without a version, Node's own minimum applies, which its flags such as `--tls-min-v1.0` can change. */
function versionOptions(version: TlsVersion | null): SecureContextOptions {
  if (version === null) return {};
  if (version === 'TLSv1.2' || version === 'TLSv1.3') return { minVersion: version };
  // The old versions sign with MD5 and SHA-1, which OpenSSL allows only at security level 0.
  return { minVersion: version === 'TLSv1.0' ? 'TLSv1' : version, ciphers: `${tls.DEFAULT_CIPHERS}:@SECLEVEL=0` };
}

/**
 * Returns the certificates in `file`, together with those that Node trusts by default. Node's `ca` option replaces the
 * defaults, so they must be listed again.
 */
function readTrustedCertificates(file: string): string[] {
  const content = readFileSync(file);
  // Node would silently ignore a file that is not a certificate. Parsing the file makes that an error.
  const firstCertificate = parseCertificate(content);
  // Authorities publish their intermediate certificates in the binary DER format, and Node takes only PEM.
  const userCertificates = content.includes('-----BEGIN') ? content.toString() : firstCertificate.toString();
  const extraFile = process.env.NODE_EXTRA_CA_CERTS;
  const extraCertificates = extraFile && existsSync(extraFile) ? [readFileSync(extraFile, 'utf8')] : [];
  return [...tls.rootCertificates, ...extraCertificates, userCertificates];
}

function parseCertificate(content: Buffer): X509Certificate {
  try {
    return new X509Certificate(content);
  } catch (cause) {
    throw new UsageError('it holds no certificate in PEM or DER format', { cause });
  }
}

function readClientCertificate({ cert, key, pfx, passphrase }: ClientCertificate): SecureContextOptions {
  if (pfx !== undefined) return { passphrase, pfx: readFileSync(pfx) };
  if (cert === undefined) throw new UsageError('it names neither a cert nor a pfx');
  return { passphrase, cert: readFileSync(cert), key: readFileSync(key ?? cert) };
}

/** Runs `read`, and completes the message of any error to `Cannot use SETTING: …`. */
function withSettingInErrors<T>(setting: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new UsageError(`Cannot use ${setting}: ${toError(cause).message}.`, { cause });
  }
}
