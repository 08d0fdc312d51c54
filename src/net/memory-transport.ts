// The network's twin, for tests: the same channels, inside one process and without certificates.
import type { Party } from '../topology/party.js';
import type { Topology } from '../topology/topology.js';
import {
  type Channel,
  type ChannelListener,
  type Lane,
  MAX_FRAME_BYTES,
  mayUse,
  type Transport,
} from './channel.js';
import { difference, type Greeting, greetingFor } from './handshake.js';
import { nodeName, nodeOfParty } from './nodes.js';

class MemoryChannel implements Channel {
  other: MemoryChannel = this;
  unsentBytes = 0;
  private listener: ChannelListener | undefined;
  /** Frames on their way to this end. */
  private incoming: Buffer[] = [];
  private state: 'open' | 'draining' | 'closed' = 'open';
  private isPaused = false;
  private isScheduled = false;

  constructor(
    readonly remote: Party,
    readonly lane: Lane,
    readonly remoteRun: string,
    private readonly openChannels: Set<Channel>,
  ) {
    openChannels.add(this);
  }

  listen(listener: ChannelListener): void {
    this.listener = listener;
    this.schedule();
  }

  send(frame: Buffer): void {
    if (this.state !== 'open') return;
    if (frame.length > MAX_FRAME_BYTES) {
      this.finish();
      return;
    }
    this.unsentBytes += frame.length;
    this.other.incoming.push(frame);
    this.other.schedule();
  }

  pause(): void {
    this.isPaused = true;
  }

  resume(): void {
    this.isPaused = false;
    this.schedule();
  }

  finish(): void {
    this.incoming = [];
    for (const end of [this, this.other]) {
      if (end.state === 'open') end.state = 'draining';
      end.schedule();
    }
  }

  close(): void {
    this.other.incoming = [];
    this.unsentBytes = 0;
    this.finish();
  }

  private schedule(): void {
    if (this.isScheduled) return;
    this.isScheduled = true;
    setImmediate(() => this.deliver());
  }

  private deliver(): void {
    this.isScheduled = false;
    if (!this.listener) return;
    while (!this.isPaused && this.incoming.length > 0) {
      const frame = this.incoming.shift() as Buffer;
      this.other.unsentBytes -= frame.length;
      this.listener.frame(frame);
    }
    if (this.state !== 'draining' || this.incoming.length > 0) return;
    this.state = 'closed';
    this.openChannels.delete(this);
    this.listener.closed('the connection was closed');
  }
}

interface Endpoint {
  party: Party;
  greeting: Greeting;
  channels: Set<Channel>;
  accept?: (channel: Channel) => void;
}

export class MemoryNetwork {
  private readonly listeners = new Map<number | undefined, Endpoint>();

  /** One party's view of the network, for one run of its process. */
  transport(topology: Topology, party: Party): Transport {
    const self: Endpoint = { party, greeting: greetingFor(topology), channels: new Set() };
    return {
      listen: async (accept) => {
        self.accept = accept;
        this.listeners.set(nodeOfParty(topology, party), self);
      },
      dial: async (node, lane, signal) => {
        await new Promise(setImmediate);
        signal.throwIfAborted();
        return this.connect(self, node, nodeName(topology, node), lane);
      },
      close: () => {
        self.accept = undefined;
        for (const channel of self.channels) channel.close();
      },
    };
  }

  private connect(caller: Endpoint, node: number, name: string, lane: Lane): Channel {
    const callee = this.listeners.get(node);
    if (!callee?.accept) throw new Error(`Cannot reach ${name}: nothing is listening there`);
    const mismatch = difference(caller.greeting, callee.greeting);
    if (mismatch) throw new Error(`Cannot reach ${name}: ${mismatch}`);
    if (!mayUse(caller.party, lane))
      throw new Error(`Cannot reach ${name}: this key may not use its ${lane} lane`);

    const near = new MemoryChannel(callee.party, lane, callee.greeting.run, caller.channels);
    const far = new MemoryChannel(caller.party, lane, caller.greeting.run, callee.channels);
    near.other = far;
    far.other = near;
    callee.accept(far);
    return near;
  }
}
