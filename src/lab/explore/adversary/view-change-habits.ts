// What insiders do in every view change, with true signatures only: they choose what their reports admit,
// have lists endorsed that nobody else would offer, and as leader replay one list here and another there.
import type { Certificate, Report, ReportList } from '../../../prime/messages.js';
import { DEFAULT_RETENTION } from '../../../transfer/retention.js';
import { Ambush } from './ambush.js';
import type { Coalition } from './coalition.js';
import { digestOf } from './dossier.js';
import type { Insider } from './insider.js';

/** How long a leader keeps its replay back while a rival list is endorsed. */
const RIVAL_WAIT_HOPS = 3;

function doctored(coalition: Coalition, honest: Report, view: number): Report {
  const { random, scene } = coalition;
  const { windowSlots } = scene.sim.world.retention ?? DEFAULT_RETENTION;
  const executed = Math.max(0, honest.executed + random.pick([0, 0, 0, 0, -1, -2, -1000, 1]));
  const known = coalition
    .certificates('prepare', executed)
    .filter((certificate) => certificate.view < view && certificate.slot <= executed + windowSlots);
  const admitted = random.pick([[], known, known.toReversed()]);
  // Of the certificates for one slot, the last in this order stays.
  const bySlot = new Map<number, Certificate>(admitted.map((certificate) => [certificate.slot, certificate]));
  const prepared = [...bySlot.values()].sort((left, right) => left.slot - right.slot);
  return { incarnation: honest.incarnation, executed, prepared };
}

export function doctorReports(coalition: Coalition): undefined {
  const { dossier, scene } = coalition;
  for (const insider of coalition.insiders) {
    const { seat } = insider;
    let told: { view: number; report: Report } | undefined;
    insider.outgoing.push((message) => {
      if (message.type === 'report' && message.origin === seat) {
        const { view } = message;
        if (told?.view !== view) told = { view, report: doctored(coalition, message.report, view) };
        if (digestOf(told.report) !== digestOf(message.report)) scene.moves.add('doctor reports');
        return { ...message, report: told.report };
      }
      const isOwnEcho = message.type === 'echo' && message.origin === seat && message.view === told?.view;
      return isOwnEcho && told ? { ...message, digest: digestOf(told.report) } : message;
    });
    // Its replica takes the doctored report for its own once others vouch for it.
    insider.incoming.push((message, from) => {
      if (message.type === 'ready' && message.origin === seat && told?.view === dossier.view)
        insider.mislead(from, { type: 'report', origin: seat, ...told });
      return message;
    });
  }
}

function listOf(reports: [number, Report][]): ReportList {
  const ends = reports.map(([, { executed, prepared }]) => prepared.at(-1)?.slot ?? executed);
  return {
    reports: reports.map(([origin, report]) => ({ origin, digest: digestOf(report) })),
    start: Math.max(...ends) + 1,
  };
}

/** A quorum of the reports, if possible one that frees other slots than the honest list does. */
function rivalList({ dossier, quorum, random }: Coalition, honest: ReportList): ReportList | undefined {
  const reports = [...dossier.reports];
  if (reports.length < quorum.intersecting) return undefined;
  const lists = reports.map(() => listOf(random.sample(reports, quorum.intersecting)));
  return lists.find(({ start }) => start !== honest.start) ?? lists[0];
}

export function offerRivalLists(coalition: Coalition): undefined {
  const { dossier, scene, random } = coalition;
  const isTwoFaced = random.chance(0.25);
  for (const insider of coalition.insiders) {
    let offered: { view: number; list: ReportList | undefined } | undefined;
    insider.outgoing.push((message) => {
      if (message.type === 'report' && message.origin === insider.seat && message.view === dossier.view)
        dossier.reports.set(insider.seat, message.report);
      if (message.type !== 'reportList') return message;
      const { view } = message;
      if (isTwoFaced || offered?.view !== view) offered = { view, list: rivalList(coalition, message.list) };
      if (!offered.list) return message;
      scene.moves.add('offer rival lists');
      return { ...message, list: offered.list };
    });
  }
}

function replayBothWays(coalition: Coalition, insider: Insider, view: number, own: ReportList): number[] {
  const { dossier, random, scene, hopMs } = coalition;
  const rivals = dossier
    .talliesOf('endorsement')
    .filter((tally) => tally.statement.view === view && coalition.canCertify(tally))
    .filter(({ statement }) => JSON.stringify(statement.list) !== JSON.stringify(own));
  if (rivals.length === 0) return coalition.victims;
  const rival = rivals.find(({ statement }) => statement.list.start !== own.start) ?? random.pick(rivals);
  const [deceived, rest] = coalition.split();
  const { list } = rival.statement;
  const replay = insider.sign({ type: 'replay', view, list, signatures: coalition.signaturesOf(rival) });
  coalition.play('sign rival replays', insider, deceived, replay);
  // Some victims take these slots to be free, and its replica does not.
  for (let slot = list.start; slot < own.start; slot++)
    insider.send(deceived, insider.sign({ type: 'proposal', view, slot, matrix: [] }));
  if (!scene.isHealed && random.chance(0.7)) {
    const evidence = new Ambush(coalition, 'replay', 'drop', deceived.concat(rest));
    scene.sim.clock.after(RIVAL_WAIT_HOPS * hopMs, () => evidence.lift());
  }
  return rest;
}

export function signRivalReplays(coalition: Coalition): undefined {
  const { scene, hopMs } = coalition;
  const accomplices = coalition.insiders.map(({ seat }) => seat);
  for (const insider of coalition.insiders) {
    let replayedIn = 0;
    insider.outgoing.push((message) => {
      if (message.type !== 'signed' || message.statement.type !== 'replay' || message.signer !== insider.seat)
        return message;
      const { view, list } = message.statement;
      if (view > replayedIn) {
        scene.sim.clock.after(RIVAL_WAIT_HOPS * hopMs, () =>
          insider.send([...replayBothWays(coalition, insider, view, list), ...accomplices], message),
        );
      }
      replayedIn = view;
      return undefined;
    });
    // Its replica would denounce itself.
    insider.incoming.push((message) => {
      const isOwn = message.type === 'signed' && message.signer === insider.seat;
      return isOwn && message.statement.type === 'replay' ? undefined : message;
    });
  }
}
