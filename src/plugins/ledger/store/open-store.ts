import { TscrapyError } from '../../../base/errors/errors.js';
import { asClause } from '../../../base/text/wording.js';
import type { SiteStore } from './store.js';

export const isPostgres = (place: string): boolean => /^postgres(?:ql)?:\/\//i.test(place);

/** A store's place as a message may show it. A password may be in a URL's query too. */
export function storeName(place: string): string {
  return isPostgres(place) ? place.replace(/^(\w+:\/\/).*@/s, '$1').replace(/\?.*/s, '') : place;
}

/** Opens the SQLite file or the PostgreSQL database. With `create`, one that is new or empty gets its tables. */
export async function openStore(place: string, { create }: { create: boolean }): Promise<SiteStore> {
  const failed = (action: string) => (cause: unknown) => {
    // A host with several addresses fails with one error for each, and no message.
    const problem = asClause(cause instanceof AggregateError ? cause.errors[0] : cause);
    throw new TscrapyError(`Cannot ${action} the store ${storeName(place)}: ${problem}.`);
  };
  const connect = async (): Promise<SiteStore> =>
    isPostgres(place)
      ? (await import('./postgres-store.js')).PostgresStore.open(place, create)
      : (await import('./sqlite-store.js')).SqliteStore.open(place, create);
  const store = await connect().catch(failed('open'));
  return {
    find: (spider, key) => store.find(spider, key).catch(failed('read')),
    scan: (spider, range, limit) => store.scan(spider, range, limit).catch(failed('read')),
    search: (query) => store.search(query).catch(failed('search')),
    write: (changes) => store.write(changes).catch(failed('write to')),
    close: () => store.close().catch(failed('close')),
  };
}
