// The real network and its twin behind one interface, and a few helpers for tests of either.
import { onTestFinished } from 'vitest';
import { topologyAddresses } from '../../src/net/addresses.js';
import { MemoryNetwork } from '../../src/net/memory-transport.js';
import { nodeOfParty } from '../../src/net/nodes.js';
import { TlsTransport } from '../../src/net/tls-transport.js';
import * as keyFolder from '../../src/topology/key-folder.js';

export const server = (index) => ({ role: 'server', index });
export const CLIENT = { role: 'client', index: 0 };
export const OPERATOR = { role: 'operator' };
export const NEVER = new AbortController().signal;

export function credentials({ keysDir, cluster, topology }, party) {
  switch (party.role) {
    case 'server':
      return keyFolder.readServerSecrets(keysDir, cluster, topology.servers[party.index].id).tls;
    case 'device':
      return keyFolder.readDeviceSecrets(keysDir, cluster, topology.sites[party.site].name).tls;
    case 'client':
      return keyFolder.readClientSecrets(keysDir, cluster, topology.clients[party.index].name).tls;
    default:
      return keyFolder.readOperatorSecrets(keysDir, cluster).tls;
  }
}

function closedAfterTest(transport) {
  onTestFinished(() => transport.close());
  return transport;
}

/** Both return a function that makes a party's transport. */
export function overTls(dealt) {
  return (party, { topology = dealt.topology, ...options } = {}) => {
    const addresses = topologyAddresses(topology);
    const listen = addresses[nodeOfParty(topology, party)];
    const cluster = { ...dealt.cluster, topology };
    return closedAfterTest(
      new TlsTransport({ cluster, tls: credentials(dealt, party), addresses, listen, ...options }),
    );
  };
}

export function inMemory(dealt) {
  const network = new MemoryNetwork();
  return (party, { topology = dealt.topology } = {}) => closedAfterTest(network.transport(topology, party));
}

/** Listens to a channel, and keeps what happens to it. */
export function record(channel) {
  const seen = { channel, frames: [], closed: [] };
  channel.listen({ frame: (frame) => seen.frames.push(frame), closed: (reason) => seen.closed.push(reason) });
  return seen;
}

/** Listens on a transport, and records every channel that it accepts. */
export async function recordAccepted(transport) {
  const accepted = [];
  await transport.listen((channel) => accepted.push(record(channel)));
  return accepted;
}

/** A channel that the test drives by hand. */
export function fakeChannel(remote, lane) {
  return {
    remote,
    lane,
    remoteRun: 'run',
    unsentBytes: 0,
    sent: [],
    state: 'open',
    isPaused: false,
    listen(listener) {
      this.listener = listener;
    },
    send(frame) {
      if (this.state !== 'open') return;
      this.sent.push(frame);
      this.unsentBytes += frame.length;
    },
    pause() {
      this.isPaused = true;
    },
    resume() {
      this.isPaused = false;
    },
    finish() {
      this.state = 'finishing';
    },
    close() {
      this.state = 'closed';
    },
  };
}
