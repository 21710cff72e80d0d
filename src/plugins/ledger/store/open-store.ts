import { TscrapyError } from '../../../base/errors/errors.js';
import { asClause } from '../../../base/text/wording.js';
import type { SiteStore } from './store.js';

/** Whether the location of a site store is a PostgreSQL URL. Any other location is the path of a SQLite file. */
export const isPostgres = (location: string): boolean => /^postgres(?:ql)?:\/\//i.test(location);

/**
 * Returns a store's location for a message. A URL loses its credentials, and its query, which may contain a password.
 */
export function describeSiteStore(location: string): string {
  if (!isPostgres(location)) return location;
  return location.replace(/^(\w+:\/\/).*@/s, '$1').replace(/\?.*/s, '');
}

/**
 * Opens the site store, in which the ledger and the search index are kept. With `create`, a new or empty store gets its
 * tables. Every error of the returned store names the store and the action that failed.
 */
export async function openSiteStore(location: string, { create }: { create: boolean }): Promise<SiteStore> {
  const rethrowAs = (action: string) => (cause: unknown) => {
    // A host with several addresses fails with one error for each, and with no message of its own.
    const problem = asClause(cause instanceof AggregateError ? cause.errors[0] : cause);
    throw new TscrapyError(`Cannot ${action} the store ${describeSiteStore(location)}: ${problem}.`);
  };
  const store = await openDatabase(location, create).catch(rethrowAs('open'));
  return {
    find: (spider, key) => store.find(spider, key).catch(rethrowAs('read')),
    scan: (spider, range, limit) => store.scan(spider, range, limit).catch(rethrowAs('read')),
    search: (query) => store.search(query).catch(rethrowAs('search')),
    write: (changes) => store.write(changes).catch(rethrowAs('write to')),
    close: () => store.close().catch(rethrowAs('close')),
  };
}

async function openDatabase(location: string, create: boolean): Promise<SiteStore> {
  if (isPostgres(location)) {
    const { PostgresSiteStore } = await import('./postgres-store.js');
    return PostgresSiteStore.open(location, create);
  }
  const { SqliteSiteStore } = await import('./sqlite-store.js');
  return SqliteSiteStore.open(location, create);
}
