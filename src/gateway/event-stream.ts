// A watch as server-sent events. An event's id is its revision and its place within that revision, so a
// reader that reconnects in the middle of a transaction's changes sees no gap or repeat.
import { once } from 'node:events';
import { prefixOf } from '../client/arguments.js';
import type { ClusterClient } from '../client/cluster-client.js';
import { eventToJson } from '../client/json.js';
import { numberIn } from './api.js';
import { badRequest, type Exchange, toHttpError } from './http.js';

/** A comment this often keeps proxies from closing a quiet stream. */
const HEARTBEAT_MS = 15_000;

/** `count` of the revision's events have been sent. */
interface Place {
  revision: number;
  count: number;
}

function placeOf(lastEventId: string): Place {
  const match = /^(\d{1,15})\.(\d{1,6})$/.exec(lastEventId);
  if (!match) throw badRequest('Last-Event-ID must be the id of an event from this route.');
  return { revision: Number(match[1]), count: Number(match[2]) };
}

export async function streamEvents(client: ClusterClient, exchange: Exchange): Promise<void> {
  const { response } = exchange;
  const { prefix = '', fromRevision } = exchange.query('prefix', 'fromRevision');
  const lastEventId = exchange.header('last-event-id');
  const controller = new AbortController();
  const { signal } = controller;
  response.once('close', () => controller.abort());
  prefixOf(prefix);
  const start = lastEventId
    ? placeOf(lastEventId)
    : { revision: numberIn(fromRevision, 'fromRevision') ?? (await client.nextRevision()), count: 0 };

  response.writeHead(200, { 'content-type': 'text/event-stream; charset=utf-8' });
  response.write(`id: ${start.revision}.${start.count}\n\n`);
  const heartbeat = setInterval(() => response.writableNeedDrain || response.write(':\n\n'), HEARTBEAT_MS);
  let place: Place = { revision: start.revision, count: 0 };
  try {
    for await (const event of client.watch(prefix, { fromRevision: start.revision, signal })) {
      const { revision } = event;
      place = { revision, count: revision === place.revision ? place.count + 1 : 1 };
      if (revision === start.revision && place.count <= start.count) continue;
      const hasRoom = response.write(
        `id: ${revision}.${place.count}\ndata: ${JSON.stringify(eventToJson(event))}\n\n`,
      );
      if (!hasRoom) await once(response, 'drain', { signal });
    }
  } catch (error) {
    const { code, message } = toHttpError(error);
    if (!signal.aborted)
      response.write(`event: error\ndata: ${JSON.stringify({ error: { code, message } })}\n\n`);
  } finally {
    clearInterval(heartbeat);
    response.end();
  }
}
