// The lab inside a real server, loaded only under `--lab`: it serves the operator's requests.
import { randomBytes } from 'node:crypto';
import { at } from '../base/at.js';
import { type AttackChange, type AttackEvent, type LabHook, MAX_ATTACK_EVENTS } from '../server/lab-hook.js';
import { Log } from '../server/log.js';
import { Compromised } from './attack/compromised.js';
import { loadScript, type Source } from './attack/script.js';
import { Random } from './random.js';

/** Each is answered with reports on the attacks that it concerns. */
export type LabRequest =
  | { type: 'start'; source: Source; accomplices: number[] }
  | { type: 'report' }
  /** Without a name, stops every attack. */
  | { type: 'stop'; name?: string };

export const createLab: LabHook = ({ replica, options, now, log }) => {
  const recent: (Omit<AttackEvent, 'ageMs'> & { time: number })[] = [];
  const changed = (name: string, change: AttackChange): void => {
    if (change === 'started') log(`The attack ${name} has started`);
    const sequence = (recent.at(-1)?.sequence ?? 0) + 1;
    if (recent.push({ sequence, name, change, time: now() }) > MAX_ATTACK_EVENTS) recent.shift();
  };
  const events = (): AttackEvent[] => recent.map(({ time, ...event }) => ({ ...event, ageMs: now() - time }));
  // Each script has a limit of its own, so that its chatter cannot crowd out its error.
  const scriptLog = new Log(at(options.topology.servers, options.server).id);
  const participant = new Compromised(replica, options, {
    now,
    log: (text) => scriptLog.write('warn', text),
    changed,
    random: new Random(randomBytes(16).toString('hex')),
  });

  async function request(body: unknown): Promise<unknown> {
    const asked = body as LabRequest | undefined;
    if (asked?.type === 'stop') return participant.stop(asked.name);
    if (asked?.type === 'report') return participant.reports();
    const isStart = asked?.type === 'start' && typeof asked.source?.code === 'string';
    if (!isStart || !Array.isArray(asked.accomplices)) throw new Error('its lab does not know this request');
    participant.start(loadScript(asked.source), asked.accomplices);
    return participant.reports();
  }

  return { participant, request, events, attack: () => participant.running().join(',') || undefined };
};
