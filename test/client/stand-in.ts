// Real clients, client managers and services in virtual time, with a fixed delay standing in for the ordering
// protocols. Each server can be made to swallow, delay or lie.

import { ClientCore } from '../../src/client/core.js';
import { decode, encode } from '../../src/codec/schema.js';
import { sha256 } from '../../src/crypto/hash.js';
import { ClientManager } from '../../src/replica/clients/client-manager.js';
import { clientMessage, serverMessage } from '../../src/service/client-protocol.js';
import { isLocalRead, requestBody } from '../../src/service/request.js';
import { keysOf, Machine, topologyOf, WRITER } from '../service/fixture.js';

export class StandIn {
  now = 0;
  /** From a server taking a request to every server executing it. */
  orderingMs = 100;
  /** The least time between requests that the order can carry. */
  serviceMs = 0;
  ordered = 0;
  topology;
  servers;
  clients = [];
  /** Sites that neither add to the order nor learn of it. */
  cut = new Set();
  private log = [];
  private freeAt = 0;
  private events = [];

  constructor(sites = 1, wideArea = 'paxos') {
    this.topology = topologyOf(sites, wideArea);
    this.servers = this.topology.servers.map(({ index, site }) => {
      const machine = new Machine(undefined, this.topology).upgraded();
      const clientManager = new ClientManager(
        this.topology,
        keysOf(0),
        () => this.servers[index].machine.service,
      );
      return {
        index,
        site,
        machine,
        clientManager,
        position: 0,
        up: true,
        holdMs: 0,
        lagMs: 0,
        taken: 0,
        rewrite: (message) => message,
      };
    });
  }

  after(delayMs, action) {
    const at = this.now + delayMs;
    if (at === Number.POSITIVE_INFINITY) return;
    this.events.splice(this.events.findLastIndex((event) => event.at <= at) + 1, 0, { at, action });
  }

  runUntil(isDone, limitMs = 60_000) {
    const end = this.now + limitMs;
    while (!isDone() && this.events[0]?.at <= end) {
      const { at, action } = this.events.shift();
      this.now = at;
      action();
    }
    if (!isDone()) this.now = end;
  }

  run(durationMs) {
    this.runUntil(() => false, durationMs);
  }

  connect(options = {}) {
    const client = new TestClient(this, this.clients.length, options);
    this.clients.push(client);
    client.turn();
    return client;
  }

  setUp(index, up) {
    this.servers[index].up = up;
    for (const client of this.clients) client.turn();
  }

  get logLength() {
    return this.log.length;
  }

  /** Stops every server, and gives each the data that it had after this many requests. */
  restore(length) {
    for (const { index } of this.servers) this.setUp(index, false);
    this.run(1000);
    this.log.length = length;
    for (const server of this.servers) {
      server.machine = new Machine(undefined, this.topology).upgraded();
      for (server.position = 0; server.position < length; ) this.execute(server);
    }
  }

  start() {
    for (const { index } of this.servers) this.setUp(index, true);
  }

  private execute(server) {
    server.machine.service.beginBlock();
    return server.machine.service.execute(this.log[server.position++], 0);
  }

  deliver(server, connection, message) {
    server.clientManager.advance(this.now);
    server.clientManager.receive(connection, decode(clientMessage, encode(clientMessage, message)));
    for (const signed of server.clientManager.take(1e9, 1e9)) {
      server.taken++;
      this.after(server.holdMs, () => this.order(server.site, requestBody(signed)));
    }
    this.reply(server);
  }

  order(site, body) {
    if (isLocalRead(body)) {
      for (const server of this.servers.filter((candidate) => candidate.site === site)) {
        this.after(5, () => this.reply(server, server.machine.service.readLocal(body)));
      }
    } else if (!this.cut.has(site)) {
      this.ordered++;
      this.freeAt = Math.max(this.now, this.freeAt) + this.serviceMs;
      this.after(this.freeAt - this.now + this.orderingMs, () => {
        this.log.push(body);
        this.catchUp();
      });
    }
  }

  catchUp() {
    const { length } = this.log;
    for (const server of this.servers.filter(({ site }) => !this.cut.has(site))) {
      this.after(server.lagMs, () => {
        while (server.position < length) this.reply(server, this.execute(server));
      });
    }
  }

  private reply(server, outcome = undefined) {
    if (outcome) server.clientManager.answer(outcome);
    do {
      for (const { connection, message } of server.clientManager.drain()) {
        const sent = server.rewrite(decode(serverMessage, encode(serverMessage, message)));
        if (sent) this.after(1, () => this.clients[connection].receive(server.index, sent));
      }
    } while (server.clientManager.hasMore);
  }
}

class TestClient {
  core;
  completions = new Map();
  updates = [];
  /** It takes no turns, and so makes no connection. */
  isAway = false;
  private links = new Map();
  private wakeAt = Number.POSITIVE_INFINITY;

  constructor(
    private cluster,
    private connection,
    options,
  ) {
    const nonce = sha256(Buffer.of(connection));
    const { topology } = cluster;
    this.core = new ClientCore({
      topology,
      keys: keysOf(WRITER),
      site: 0,
      nonce,
      timeoutMs: 10_000,
      ...options,
    });
  }

  get revisions() {
    return this.updates.flatMap(({ revisions }) => revisions ?? []);
  }

  submit(calls, local = false) {
    const ids = calls.map((call) => this.core.submit(call, this.cluster.now, local));
    this.turn();
    return ids;
  }

  /** Makes calls together, and runs the cluster until all are complete. */
  all(calls, local = false) {
    const ids = this.submit(calls, local);
    this.cluster.runUntil(() => ids.every((id) => this.completions.has(id)));
    return ids.map((id) => this.completions.get(id));
  }

  call(call, local = false) {
    return this.all([call], local)[0];
  }

  watch(prefix, from) {
    const id = this.core.watch(prefix, from);
    this.turn();
    return id;
  }

  receive(server, message) {
    if (!this.links.get(server)) return;
    this.core.receive(server, message, this.cluster.now);
    this.turn();
  }

  turn() {
    const { cluster, core } = this;
    if (this.isAway) return;
    this.dial();
    const { sends, completions, watchUpdates, wakeAt } = core.turn(cluster.now);
    for (const { server, message } of sends) {
      cluster.after(1, () => cluster.deliver(cluster.servers[server], this.connection, message));
    }
    for (const completion of completions)
      this.completions.set(completion.id, { ...completion, at: cluster.now });
    this.updates.push(...watchUpdates);
    if (wakeAt !== this.wakeAt)
      cluster.after(wakeAt - cluster.now, () => wakeAt === this.wakeAt && this.wake());
    this.wakeAt = wakeAt;
    if (this.dial()) this.turn();
  }

  private wake() {
    this.wakeAt = Number.NaN;
    this.turn();
  }

  private dial() {
    let changed = false;
    for (const { index, site, up, clientManager } of this.cluster.servers) {
      const isWanted = this.core.reach.sites.includes(site);
      const isOpen = isWanted && up;
      if (isOpen === this.links.get(index) || (!isWanted && !this.links.get(index))) continue;
      changed = true;
      this.links.set(index, isOpen);
      if (isOpen) {
        clientManager.opened(this.connection, WRITER);
        this.core.connected(index);
      } else {
        clientManager.closed(this.connection);
        this.core.disconnected(index);
      }
    }
    return changed;
  }
}
