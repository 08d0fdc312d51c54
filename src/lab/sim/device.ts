// A site's hub or forwarder, in the simulator.
import { createDevice } from '../../replica/device.js';
import type { PeerMessage } from '../../replica/messages.js';
import { deviceKind, deviceNode, type Site } from '../../topology/topology.js';
import { encodeSend, type Outgoing } from './network.js';
import { SimProcess, type World } from './process.js';

export class SimDevice extends SimProcess {
  private device: ReturnType<typeof createDevice> | undefined;
  private outgoing: Outgoing[] = [];

  constructor(
    world: World,
    private readonly home: Site,
  ) {
    super(
      world,
      deviceNode(world.topology, home.index),
      `${home.name}-${deviceKind(world.topology)}`,
      home.name,
    );
  }

  protected override boot(): void {
    const { topology } = this.world;
    this.device = createDevice(topology, this.home.index);
  }

  protected override receive(from: number, message: PeerMessage): void {
    for (const send of this.device?.receive(from, message) ?? []) this.outgoing.push(encodeSend(send));
  }

  protected override takeTurn(): () => void {
    const { outgoing } = this;
    this.outgoing = [];
    for (const { encoded, to } of outgoing) this.meter.message(encoded.length, to.length);
    return () => {
      this.world.network.send(this, outgoing);
      this.endTurn();
    };
  }
}
