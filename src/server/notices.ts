// The replica's notices, put into words for the log, and kept for a while for whoever asks for status.
import type { Level, Notice } from '../replica/contract.js';
import type { Log, Severity } from './log.js';

export const MAX_RECENT_NOTICES = 256;

/** These come steadily under load, and would push out the rest. They are only counted. */
const ROUTINE = new Set<Notice['type']>(['checkpoint', 'reconciled']);
const SEVERITY: Partial<Record<Notice['type'], Severity>> = {
  suspected: 'warn',
  caught: 'warn',
  amnesia: 'warn',
  diverged: 'error',
};

function subjectAt(level: Level): string {
  return level === 'site' ? 'This server' : 'This site';
}

export function describeNotice(notice: Notice): string {
  switch (notice.type) {
    case 'view':
      return `${notice.leader} leads ${notice.level === 'site' ? 'its site' : 'the sites'} in view ${notice.view}`;
    case 'suspected':
      return `Suspects ${notice.leader}, the leader of view ${notice.view}: ${notice.reason}`;
    case 'caught':
      return `Caught ${notice.culprit}: ${notice.evidence}`;
    case 'reconciled':
      return 'Rebuilt a request that its originator had withheld';
    case 'checkpoint':
      return `Took a checkpoint at slot ${notice.slot}`;
    case 'transfer':
      return `${subjectAt(notice.level)} ${notice.stage} fetching the state at position ${notice.position}`;
    case 'amnesia':
      return `${subjectAt(notice.level)} has lost its history, and will not vote until it has rejoined`;
    case 'rejoined':
      return `${subjectAt(notice.level)} has rejoined as incarnation ${notice.incarnation}`;
    case 'route':
      return `Now reaches ${notice.to} ${notice.via ? `through ${notice.via}` : 'directly'}, by pair ${notice.pair}`;
    case 'spoiled':
      return `Dropped a bad part: either ${notice.sender} sent it, or a hub or forwarder on the way changed it`;
    case 'muted':
      return `Ignoring ${notice.culprit} for ${notice.forMs / 1000} s: it sent a flood of needless messages`;
    case 'diverged':
      return (
        `This server's state differs from its peers' at position ${notice.executed}, and it has stopped ` +
        'answering. Check that the app is deterministic, then wipe this server and restart it'
      );
  }
}

export interface NumberedNotice {
  /** Counts from 1 in each run of a server. */
  sequence: number;
  ageMs: number;
  notice: Notice;
}

export class NoticeBoard {
  /** How many of each type there have been in this run. */
  readonly counts: Record<string, number> = {};
  private readonly recent: { sequence: number; at: number; notice: Notice }[] = [];
  private sequence = 0;

  constructor(private readonly log: Log) {}

  post(notice: Notice, now: number): void {
    const { type, ...fields } = notice;
    this.counts[type] = (this.counts[type] ?? 0) + 1;
    if (ROUTINE.has(type)) return;
    this.recent.push({ sequence: ++this.sequence, at: now, notice });
    if (this.recent.length > MAX_RECENT_NOTICES) this.recent.shift();

    // In a log line, `level` is the severity.
    const scope = 'level' in notice ? notice.level : undefined;
    const subject = `${type} ${scope} ${'culprit' in notice ? notice.culprit : ''}`;
    const details = { ...fields, level: undefined, notice: type, scope };
    this.log.limited(subject, SEVERITY[type] ?? 'info', describeNotice(notice), details);
  }

  after(sequence: number, now: number): NumberedNotice[] {
    const newer = this.recent.filter((entry) => entry.sequence > sequence);
    return newer.map(({ sequence, at, notice }) => ({ sequence, ageMs: now - at, notice }));
  }
}
