// Name resolution for dialling. Nothing is cached, because a peer may return at a new address. Attempts
// that overlap share one query, so a slow resolver cannot pile them up in the thread pool.
import type { LookupAddress } from 'node:dns';
import { lookup } from 'node:dns/promises';
import type { LookupFunction } from 'node:net';

export type Resolver = (host: string) => Promise<LookupAddress[]>;

export function freshLookup(resolve: Resolver = (host) => lookup(host, { all: true })): LookupFunction {
  const queries = new Map<string, Promise<LookupAddress[]>>();
  return (host, options, callback) => {
    const query = queries.get(host) ?? resolve(host).finally(() => queries.delete(host));
    queries.set(host, query);
    query.then(
      (addresses) =>
        callback(null, options.all ? addresses : (addresses[0]?.address ?? ''), addresses[0]?.family),
      (error) => callback(error, ''),
    );
  };
}
