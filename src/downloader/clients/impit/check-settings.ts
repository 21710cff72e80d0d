import { resolve } from 'node:path';
import type { Settings } from '../../../api/settings/settings.js';
import { UsageError } from '../../../base/errors/errors.js';

/** Throws if a setting asks for something that impit cannot do. */
export function checkImpitSettings(settings: Settings): void {
  const caFile = settings.get('DOWNLOAD_CA_FILE');
  if (caFile !== null && resolve(caFile) !== resolve(process.env.SSL_CERT_FILE ?? '')) {
    refuse(
      'DOWNLOAD_CA_FILE',
      'impit reads its certificate authorities only from the environment',
      'Name a file with all the authorities to trust in the environment variable SSL_CERT_FILE instead',
    );
  }
  if (Object.keys(settings.get('DOWNLOAD_CLIENT_CERTIFICATES')).length > 0) {
    refuse('DOWNLOAD_CLIENT_CERTIFICATES', 'impit presents no client certificate');
  }
  if ((settings.get('DOWNLOAD_TLS_MIN_VERSION') ?? 'TLSv1.2') !== 'TLSv1.2') {
    refuse('DOWNLOAD_TLS_MIN_VERSION', "a browser's handshake offers TLS 1.2 and 1.3");
  }
  if (settings.get('HTTP2_ENABLED') === false) refuse('HTTP2_ENABLED off', "a browser's handshake offers HTTP/2");
  if (!settings.get('COMPRESSION_ENABLED')) refuse('COMPRESSION_ENABLED off', 'impit always decodes bodies');
}

function refuse(setting: string, reason: string, wayOut = 'Remove that setting'): never {
  throw new UsageError(
    `HTTP_CLIENT "impit" cannot be used with ${setting}, because ${reason}. ${wayOut}, or set HTTP_CLIENT to "got", ` +
      "which sends the same CLIENT_PROFILE over Node's own TLS.",
  );
}
