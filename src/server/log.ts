// A process's log: one JSON object a line, on standard error. Only text and plain numbers are logged,
// never an object that might hold a key. Peers can cause lines, so repeats are counted and not written.
import { type DestinationStream, type Logger, pino } from 'pino';

export type Severity = 'info' | 'warn' | 'error' | 'fatal';
export type LogFields = Record<string, string | number | boolean | undefined>;

const WINDOW_MS = 30_000;
const MAX_LINES_PER_SUBJECT = 5;
const MAX_SUBJECTS = 4096;

/** JSON allows these in a string, but a terminal would obey them or a viewer hide them. */
const UNPRINTABLE = /(?!\n$)[\p{C}\p{Zl}\p{Zp}]/gu;

function escaped(character: string): string {
  const units = character.split('').map((unit) => unit.charCodeAt(0).toString(16).padStart(4, '0'));
  return units.map((unit) => `\\u${unit}`).join('');
}

interface Subject {
  windowStart: number;
  lines: number;
  skipped: number;
  lastText: string;
}

export class Log {
  private readonly logger: Logger;
  private readonly subjects = new Map<string, Subject>();

  constructor(
    node: string,
    destination: DestinationStream = process.stderr,
    private readonly clock: () => number = () => performance.now(),
  ) {
    const formatters = { level: (level: string) => ({ level }) };
    const safe = { write: (line: string) => destination.write(line.replace(UNPRINTABLE, escaped)) };
    this.logger = pino({ base: { node }, timestamp: pino.stdTimeFunctions.isoTime, formatters }, safe);
  }

  write(severity: Severity, text: string, fields: LogFields = {}): void {
    this.logger[severity](fields, '%s', text);
  }

  /** Writes a few lines a window on any one subject, and never the same one twice running. */
  limited(name: string, severity: Severity, text: string, fields: LogFields = {}): void {
    const now = this.clock();
    let subject = this.subjects.get(name);
    if (!subject || now - subject.windowStart >= WINDOW_MS) {
      if (this.subjects.size >= MAX_SUBJECTS) this.subjects.clear();
      subject = { windowStart: now, lines: 0, skipped: subject?.skipped ?? 0, lastText: '' };
      this.subjects.set(name, subject);
    }
    if (text === subject.lastText || subject.lines >= MAX_LINES_PER_SUBJECT) {
      subject.skipped++;
      return;
    }
    this.write(severity, text, { ...fields, skipped: subject.skipped || undefined });
    subject.lines++;
    subject.skipped = 0;
    subject.lastText = text;
  }
}
