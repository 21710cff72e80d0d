import { X509Certificate } from 'node:crypto';
import { existsSync, readFileSync } from 'node:fs';
import tls, { type SecureContext } from 'node:tls';
import type { ClientCertificate } from '../../api/settings/download-settings.js';
import type { Settings } from '../../api/settings/settings.js';
import { toError, UsageError } from '../../base/errors/errors.js';
import { hostnameOf, isWithin } from '../../http/url/url.js';

/** The issuers that a crawl trusts and the certificates that it shows. `undefined` stands for Node's own context. */
export class TlsContexts {
  /** Has no client certificate. */
  readonly anonymous: SecureContext | undefined;
  private readonly byDomain: readonly (readonly [string, SecureContext])[];

  constructor(settings: Settings) {
    const file = settings.get('DOWNLOAD_CA_FILE');
    const ca = file === null ? undefined : reading(`DOWNLOAD_CA_FILE (${file})`, () => issuers(file));
    this.anonymous = ca && tls.createSecureContext({ ca });
    this.byDomain = Object.entries(settings.get('DOWNLOAD_CLIENT_CERTIFICATES'))
      .map(([domain, files]) => {
        const context = reading(`DOWNLOAD_CLIENT_CERTIFICATES["${domain}"]`, () => identity(files, ca));
        return [domain === '*' ? '' : hostnameOf(domain.replace(/^\*?\./, '')), context] as const;
      })
      .sort(([a], [b]) => b.length - a.length);
  }

  forHost(hostname: string): SecureContext | undefined {
    return this.byDomain.find(([domain]) => domain === '' || isWithin(hostname, domain))?.[1] ?? this.anonymous;
  }
}

/** Node's `ca` takes the place of all that it trusts otherwise, so those are listed again. */
function issuers(file: string): string[] {
  const own = readFileSync(file, 'utf8');
  // Node passes over what is no certificate in silence.
  new X509Certificate(own);
  const extra = process.env.NODE_EXTRA_CA_CERTS;
  return [...tls.rootCertificates, ...(extra && existsSync(extra) ? [readFileSync(extra, 'utf8')] : []), own];
}

function identity({ cert, key, pfx, passphrase }: ClientCertificate, ca: string[] | undefined): SecureContext {
  if (pfx !== undefined) return tls.createSecureContext({ ca, passphrase, pfx: readFileSync(pfx) });
  if (cert === undefined) throw new UsageError('it names neither a cert nor a pfx');
  return tls.createSecureContext({ ca, passphrase, cert: readFileSync(cert), key: readFileSync(key ?? cert) });
}

function reading<T>(setting: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new UsageError(`Cannot use ${setting}: ${toError(cause).message}.`, { cause });
  }
}
