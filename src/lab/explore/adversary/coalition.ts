// The faulty servers of one site, at most f, who share their keys and all that they hear.

import { at } from '../../../base/at.js';
import { type Quorum, quorumOf } from '../../../base/quorum.js';
import type { Certificate, PoSummary, PrimeMessage, Signatures } from '../../../prime/messages.js';
import type { Site } from '../../../topology/topology.js';
import type { Random } from '../../random.js';
import type { SimServer } from '../../sim/server.js';
import type { Move, Scene } from '../scene.js';
import { Dossier, type Tally } from './dossier.js';
import { Insider } from './insider.js';

export class Coalition {
  readonly dossier = new Dossier();
  readonly random: Random;
  readonly quorum: Quorum;
  /** The site's servers, by seat. */
  readonly servers: SimServer[];
  readonly insiders: Insider[];
  /** The seats of the others. */
  readonly victims: number[];
  /** What one message takes within the site, and a turn. */
  readonly hopMs: number;
  /** Called whenever the dossier has taken a message. */
  readonly listeners: ((message: PrimeMessage) => void)[] = [];

  constructor(
    readonly scene: Scene,
    readonly site: Site,
    seats: number[],
  ) {
    const { sim } = scene;
    this.random = scene.random;
    this.quorum = quorumOf(site.servers.length);
    this.servers = site.servers.map((node) => at(sim.servers, node));
    this.insiders = seats.map((seat) => new Insider(at(this.servers, seat), sim.world));
    this.victims = [...this.servers.keys()].filter((seat) => !seats.includes(seat));
    this.hopMs = (sim.topology.emulate.lan?.delayMs ?? 0) + 2;
    if (seats.length > 0) scene.note(`insiders: ${this.insiders.map(({ server }) => server.id).join(' ')}`);

    const isInsider = (node: number): boolean => this.insiders.some(({ server }) => server.node === node);
    sim.network.addTap(({ from, to, message: sent }) => {
      if (sent.type !== 'prime' || from.site !== site.name) return;
      const { message } = sent;
      if (message.type === 'newLeaderProof' && !isInsider(from.node)) this.dossier.enter(message.view);
      if (!isInsider(to.node) || isInsider(from.node)) return;
      this.dossier.overhear(site.servers.indexOf(from.node), message);
      for (const listener of this.listeners) listener(message);
    });
  }

  get leader(): number {
    return this.dossier.view % this.servers.length;
  }

  /** Sends a made-up message, and counts the move if it left. */
  play(move: Move, insider: Insider, to: readonly number[], message: PrimeMessage): void {
    if (insider.send(to, message)) this.scene.moves.add(move);
  }

  /** Two parts of the victims, neither empty. */
  split(): [number[], number[]] {
    const second = this.random.sample(this.victims, this.victims.length);
    return [second.splice(0, this.random.integer(1, second.length - 1)), second];
  }

  /** The signatures overheard, and the coalition's own. */
  signaturesOf({ statement, signatures }: Tally): Signatures {
    const own = this.insiders.map((insider) => ({
      signer: insider.seat,
      proof: insider.sign(statement).proof,
    }));
    return [...signatures, ...own];
  }

  canCertify({ signatures }: Tally): boolean {
    return signatures.length + this.insiders.length >= this.quorum.intersecting;
  }

  /** Every true certificate that it can make for a slot past this one, whether or not anyone else has it. */
  certificates(phase: 'prepare' | 'commit', after: number): Certificate[] {
    return this.dossier
      .talliesOf(phase)
      .filter((tally) => tally.statement.slot > after && this.canCertify(tally))
      .map((tally) => {
        const { view, slot, cut } = tally.statement;
        return { view, slot, cut, signatures: this.signaturesOf(tally) };
      });
  }

  /** How far any victim has certified each stream. */
  certified(): number[] {
    const rows = [...this.dossier.rows.values()];
    return this.servers.map((_, origin) =>
      Math.max(0, ...rows.map(({ statement }) => statement.certified[origin] ?? 0)),
    );
  }

  /** A summary that claims anything. */
  row(insider: Insider, fields: Partial<PoSummary['statement']>): PoSummary {
    const certified = this.certified();
    const summary = { incarnation: 0, number: 1, certified, clock: 0, due: 0, ...fields };
    const { signer, statement, proof } = insider.sign({ ...summary, type: 'summary' });
    return { signer, statement, proof };
  }

  /** These rows, with those overheard from some seats. */
  matrix(seats: readonly number[], own: PoSummary[] = []): PoSummary[] {
    const overheard = seats.flatMap((seat) => this.dossier.rows.get(seat) ?? []);
    return [...overheard, ...own].sort((left, right) => left.signer - right.signer);
  }

  /** Takes the next position of an insider's stream away from its replica. */
  nextSequence(insider: Insider): number {
    insider.hasTakenStream = true;
    insider.sequence = Math.max(insider.sequence, at(this.certified(), insider.seat)) + 1;
    return insider.sequence;
  }
}
