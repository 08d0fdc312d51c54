// One server, with no I/O of its own: its site's Prime orders events, the logical machine executes them,
// and what the machine says is sealed and carried to other sites or answered to clients.

import { at } from '../base/at.js';
import { quorumOf } from '../base/quorum.js';
import { FIRST_RULES, LATEST_RULES } from '../base/rules.js';
import { MAX_UNORDERED_BYTES, TAKEN_BYTES } from '../base/tuning.js';
import { encode, tryDecode } from '../codec/schema.js';
import type { Block, PrimeHost } from '../prime/config.js';
import { MAX_EVENTS_PER_REQUEST, type PrimeMessage, statement } from '../prime/messages.js';
import { Prime } from '../prime/prime.js';
import { newState } from '../prime/state.js';
import type { ClientMessage } from '../service/client-protocol.js';
import { checkRequest } from '../service/request.js';
import { Section } from '../store/store.js';
import type { Server } from '../topology/topology.js';
import type { TransferHost } from '../transfer/context.js';
import { DEFAULT_RETENTION, type Retention } from '../transfer/retention.js';
import { Transfer } from '../transfer/transfer.js';
import { ClientManager } from './clients/client-manager.js';
import type { Notice, Participant, ReplicaOptions, ReplicaStatus, Send, Turn } from './contract.js';
import { LogicalMachine, type MachineOptions, newMachineState } from './machine/logical-machine.js';
import { type Event, event, type PeerMessage } from './messages.js';
import { named } from './notices.js';
import { localPrimeConfig, TRANSFER_TUNING } from './prime-configs.js';
import { type Checkpoint, Checkpoints } from './server/checkpoints.js';
import { Divergence } from './server/divergence.js';
import { LinkDriver } from './server/link-driver.js';
import { KNOWN_RULES, SiteUpgrade } from './server/site-upgrade.js';
import { statusOf } from './server/status.js';
import { UnsyncedWrites } from './server/unsynced.js';

const KEY = { prime: 'p', state: 's' };
/** A server further behind its site than this leaves seals to the others. */
const STALE_SEAL_SLOTS = 8;

export class Replica implements Participant {
  private readonly self: Server;
  /** Our site's servers, by seat: node numbers and names. */
  private readonly nodes: number[];
  private readonly names: string[];
  private readonly otherSeats: number[];
  private readonly retention: Retention;
  private readonly writes: UnsyncedWrites;
  private readonly prime: Prime;
  private readonly transfer: Transfer;
  private readonly checkpoints: Checkpoints;
  private readonly clientManager: ClientManager;
  private readonly linkDriver: LinkDriver;
  private readonly divergence: Divergence;
  private readonly upgrade: SiteUpgrade;
  private machine: LogicalMachine;
  private readonly caught = new Map<string, string>();
  private sends: Send[] = [];
  private notices: Notice[] = [];
  /** Our own signed statements, on their way back to Prime. */
  private signed: PrimeMessage[] = [];
  private isReplaying = true;
  private hasSeeded = false;
  private hasIntroducedRules = false;
  /** Set when something has happened that Prime has yet to act on. */
  private hasNewWork = false;
  private progressAt = Number.NEGATIVE_INFINITY;
  private now: number;

  constructor(private readonly options: ReplicaOptions) {
    const { topology, keys, nonce, now } = options;
    this.now = now;
    this.self = at(topology.servers, options.server);
    this.nodes = at(topology.sites, this.self.site).servers;
    this.names = this.nodes.map((node) => at(topology.servers, node).id);
    this.otherSeats = [...this.nodes.keys()].filter((seat) => seat !== this.self.seat);
    this.retention = options.retention ?? DEFAULT_RETENTION;
    this.writes = new UnsyncedWrites(options.disk);

    const size = this.nodes.length;
    const { oneCorrect } = quorumOf(size);
    const config = localPrimeConfig(size, this.self.seat, topology.monitoring, this.retention);
    const journal = new Section(this.writes, KEY.prime);
    this.prime = Prime.journaled(config, this.primeHost(), journal, newState(size, 'joining', nonce, now));
    this.transfer = new Transfer(
      {
        ...TRANSFER_TUNING.local,
        peers: this.otherSeats,
        vouchers: oneCorrect,
        chunkBytes: this.retention.chunkBytes,
      },
      this.transferHost(),
      new Section(this.writes, KEY.state),
    );
    this.checkpoints = new Checkpoints(this.transfer.live, this.retention);
    this.divergence = new Divergence(oneCorrect);
    this.upgrade = new SiteUpgrade(quorumOf(size), this.otherSeats, now);
    this.clientManager = new ClientManager(
      topology,
      keys,
      () => this.machine.service,
      (client) => this.machine.state.receipts?.get(client)?.size ?? 0,
    );
    this.linkDriver = new LinkDriver(topology, this.self, keys, {
      machine: () => this.machine,
      introduce: (introduced) => this.introduce(introduced),
      receiptSealed: (sealed, proof) => this.clientManager.receiptSealed(sealed, proof),
      send: (send) => this.sends.push(send),
      notify: (notice) => this.notify(notice),
    });
    this.machine = this.openMachine(this.checkpoints.load());
    this.replayLog();
    // What the replayed blocks deleted can be given back only once a checkpoint holds the deletions.
    if (this.slot > this.checkpoints.slot)
      this.checkpoints.save(this.prime.state.frontier, this.machine.state);
    this.divergence.executed(this.slot, this.machine.service.digest);
    this.isReplaying = false;
  }

  receive(from: number, message: PeerMessage, now: number): void {
    this.now = now;
    if (message.type === 'part') {
      if (this.prime.isMember) this.linkDriver.receive(from, message.part, message.timely, now);
      return;
    }
    const seat = this.nodes.indexOf(from);
    if (seat < 0 || seat === this.self.seat) return;
    switch (message.type) {
      case 'prime':
        return this.prime.receive(seat, message.message, now);
      case 'sealer':
        return this.linkDriver.signer.receive(seat, message.message, now);
      case 'transfer':
        return this.transfer.receive(seat, message.message, this.prime.reading);
      case 'progress':
        if (this.upgrade.hear(seat, message, now)) return;
        return this.compare(() => this.divergence.claimed(seat, message.slot, message.digest));
    }
  }

  peerLost(node: number, now: number): void {
    this.now = now;
    const seat = this.nodes.indexOf(node);
    if (seat >= 0) this.prime.disconnected(seat, now);
  }

  clientOpened(connection: number, client: number): void {
    this.clientManager.opened(connection, client);
  }

  clientMessage(connection: number, message: ClientMessage): void {
    if (!this.divergence.hasDiverged) this.clientManager.receive(connection, message);
  }

  clientClosed(connection: number): void {
    this.clientManager.closed(connection);
  }

  clientsBehind(connections: ReadonlySet<number>): void {
    this.clientManager.setBehind(connections);
  }

  turn(now: number): Turn {
    this.now = now;
    this.clientManager.advance(now);
    let wakeAt = this.order();
    wakeAt = Math.min(wakeAt, this.linkDriver.flush(now, this.prime.state.roundTripMs));
    this.reportProgress();
    const { reading } = this.prime;
    wakeAt = Math.min(wakeAt, now + this.transfer.flush(reading) - reading);
    this.prime.trimLog(this.transfer.logNeededAfter, this.checkpoints.slot);
    const replies = this.clientManager.drain();
    wakeAt = Math.min(wakeAt, this.clientManager.wakeAt);
    // A fetch keeps what it has received, so that it resumes after a restart.
    const writes = this.writes.takeDue(now, this.prime.takeNeedsSync() || this.transfer.isFetching);
    if (this.hasNewWork || this.clientManager.hasMore) wakeAt = now;

    const { sends, notices } = this;
    this.sends = [];
    this.notices = [];
    return {
      writes,
      sends,
      replies: this.divergence.hasDiverged ? [] : replies,
      notices,
      wakeAt,
    };
  }

  status(): ReplicaStatus {
    const { prime, machine, transfer, checkpoints, clientManager, linkDriver, divergence, caught } = this;
    const { seat } = this.self;
    return statusOf({
      seat,
      prime,
      machine,
      transfer,
      checkpoints,
      clientManager,
      linkDriver,
      divergence,
      caught,
    });
  }

  private get slot(): number {
    return this.prime.state.frontier.slot;
  }

  private replayLog(): void {
    let reached = this.checkpoints.slot;
    for (const block of this.prime.blocksAfter(reached)) {
      this.machine.execute(block);
      reached = block.slot;
    }
    if (reached !== this.slot)
      throw new Error(`The log ends at block ${reached}, and should reach ${this.slot}`);
  }

  /** Runs Prime until nothing more follows from its own statements and the blocks that it executes. */
  private order(): number {
    const { prime, now } = this;
    for (;;) {
      for (const message of this.signed.splice(0)) prime.receive(this.self.seat, message, now);
      this.takeWork();
      prime.setAlarm(this.machine.state.deadline);
      this.hasNewWork = false;
      const wakeAt = prime.flush(now);
      if (this.signed.length === 0 && !this.hasNewWork) return wakeAt;
    }
  }

  private takeWork(): void {
    const { prime, clientManager, machine } = this;
    if (!prime.isMember) return;
    if (machine.rules < LATEST_RULES) {
      this.introduceRules();
      // A new site does nothing under the old rules.
      if (machine.isNew) return;
    }
    if (
      !this.hasSeeded &&
      this.options.topology.sites.length > 1 &&
      machine.endpoint.greeting.nonce === undefined
    ) {
      this.introduce({ type: 'seed', seed: this.options.nonce });
    }
    this.hasSeeded = true;
    const room = MAX_EVENTS_PER_REQUEST - prime.state.backlog.length;
    if (clientManager.waiting === 0 || room <= 0 || prime.pendingBytes >= MAX_UNORDERED_BYTES) return;
    const taken = machine.hasRoomFor(this.self.seat)
      ? clientManager.take(TAKEN_BYTES, room)
      : clientManager.takeLocal(TAKEN_BYTES, room);
    for (const signed of taken) this.introduce({ type: 'request', signed });
  }

  private introduceRules(): void {
    const heardAt = (seat: number): number => at(this.prime.state.peers, seat).heardAt;
    if (this.hasIntroducedRules || !(this.machine.isNew || this.upgrade.isDue(this.now, heardAt))) return;
    this.hasIntroducedRules = true;
    this.introduce({ type: 'rules', rules: LATEST_RULES });
  }

  private introduce(introduced: Event): void {
    this.hasNewWork = this.prime.submit(encode(event, introduced)) || this.hasNewWork;
  }

  private isValid(encoded: Buffer): boolean {
    const { keys } = this.options;
    const decoded = tryDecode(event, encoded);
    switch (decoded?.type) {
      case 'request':
        return checkRequest(keys, decoded.signed);
      case 'parts':
        return this.linkDriver.receiver.isGenuine(decoded.parts);
      case 'sealed':
        return this.linkDriver.isOurSeal(decoded.seal);
      case 'rules':
        return decoded.rules > FIRST_RULES && decoded.rules <= LATEST_RULES;
      default:
        return decoded !== undefined;
    }
  }

  /**
   * A `rules` event is not acknowledged until a quorum knows the new rules. Otherwise a faulty server could
   * use the first server to be upgraded to stop all the rest.
   */
  private isPremature(encoded: Buffer): boolean {
    const { machine, upgrade } = this;
    if (machine.rules === LATEST_RULES || machine.isNew || upgrade.hasQuorum) return false;
    return tryDecode(event, encoded)?.type === 'rules';
  }

  private execute(block: Block): void {
    this.machine.execute(block);
    this.hasNewWork = true;
    this.linkDriver.receiver.blockExecuted();
    this.compare(() => this.divergence.executed(block.slot, this.machine.service.digest));
    if (this.checkpoints.isDue(this.prime.state.frontier)) this.checkpoint();
    this.transfer.advanced(this.prime.reading);
  }

  private checkpoint(): void {
    this.checkpoints.save(this.prime.state.frontier, this.machine.state);
    this.notify({ type: 'checkpoint', slot: this.slot });
  }

  private compare(update: () => void): void {
    if (this.divergence.hasDiverged) return;
    update();
    if (this.divergence.hasDiverged)
      this.notify({ type: 'diverged', executed: this.machine.service.executed });
  }

  /** Tells our peers our digest, in step with Prime's status so that the report needs no frame of its own. */
  private reportProgress(): void {
    const statusAt = this.prime.state.sentAt.status;
    if (this.progressAt === statusAt) return;
    this.progressAt = statusAt;
    if (this.machine.rules < LATEST_RULES) this.sendLocally(this.otherSeats, KNOWN_RULES, true);
    this.sendLocally(
      this.otherSeats,
      { type: 'progress', slot: this.slot, digest: this.machine.service.digest },
      true,
    );
  }

  private sendLocally(seats: number[], message: PeerMessage, timely: boolean): void {
    if (seats.length > 0) this.sends.push({ to: seats.map((seat) => at(this.nodes, seat)), message, timely });
  }

  private notify(notice: Notice): void {
    if (this.isReplaying) return;
    if (notice.type === 'caught' && !this.caught.has(notice.culprit))
      this.caught.set(notice.culprit, notice.evidence);
    this.notices.push(notice);
  }

  private openMachine(checkpoint: Checkpoint | undefined): LogicalMachine {
    const { topology, keys, app } = this.options;
    const { site } = this.self;
    const options: MachineOptions = {
      topology,
      site,
      keys,
      app,
      retention: this.retention,
      answer: (outcome) => this.clientManager.answer(outcome),
      seal: (seal) => {
        // The other servers signed and sent a stale seal long ago.
        const isStale = this.isReplaying || this.prime.slotsBehind > STALE_SEAL_SLOTS;
        if (!isStale) this.linkDriver.sign(seal, this.now);
      },
      notify: (notice) => this.notify(notice),
    };
    return new LogicalMachine(
      options,
      this.checkpoints.working,
      checkpoint?.machine ?? newMachineState(topology, site),
    );
  }

  private primeHost(): PrimeHost {
    const { keys } = this.options;
    return {
      send: (seats, message, timely) => this.sendLocally(seats, { type: 'prime', message }, timely),
      sign: (seats, unsigned) => {
        const proof = keys.sign(encode(statement, unsigned));
        const message: PrimeMessage = { type: 'signed', signer: this.self.seat, statement: unsigned, proof };
        this.sendLocally(seats, { type: 'prime', message }, true);
        this.signed.push(message);
      },
      verify: (seat, encoded, proof) => keys.verifyServer(at(this.nodes, seat), encoded, proof),
      validate: (encoded) => this.isValid(encoded),
      isPremature: (encoded) => this.isPremature(encoded),
      deliver: (block) => this.execute(block),
      notify: (notice) => this.notify(named(notice, 'site', this.names)),
    };
  }

  private transferHost(): TransferHost {
    return {
      position: () => this.slot,
      needsSnapshot: () => this.prime.needsSnapshot,
      isCatchingUp: () => this.prime.slotsBehind > this.retention.windowSlots,
      save: () => this.checkpoint(),
      restore: () => {
        const checkpoint = this.checkpoints.load();
        if (!checkpoint) throw new Error('A snapshot from this site has no checkpoint in it');
        this.machine = this.openMachine(checkpoint);
        this.prime.install(checkpoint.frontier);
        this.divergence.executed(this.slot, this.machine.service.digest);
      },
      send: (seats, message) =>
        this.sendLocally(seats, { type: 'transfer', message }, message.type !== 'chunk'),
      notify: (notice) => this.notify(named(notice, 'site', this.names)),
    };
  }
}
