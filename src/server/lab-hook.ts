// The one place where attack code can enter a server. The command line passes a hook only under
// `--lab`; a server without one refuses the operator's requests, and loads none of that code.
import type { Participant, ReplicaOptions } from '../replica/contract.js';

export const ATTACK_CHANGES = ['started', 'stopped', 'failed'] as const;
export type AttackChange = (typeof ATTACK_CHANGES)[number];
export const MAX_ATTACK_EVENTS = 64;

export interface AttackEvent {
  /** Counts from 1 in each run of a server. */
  sequence: number;
  ageMs: number;
  name: string;
  change: AttackChange;
}

export interface LabContext {
  /** The honest replica. */
  replica: Participant;
  /** What it was made from: the topology, this server's number and its keys. */
  options: ReplicaOptions;
  /** The clock that the host passes to the participant. */
  now(): number;
  /** Writes a line to the server's log, unless many have just been written. */
  log(text: string): void;
}

export interface Lab {
  /** The host runs this in place of the replica. */
  participant: Participant;
  /**
   * Serves a request from the operator: JSON in, JSON out. A rejection's message goes to the operator.
   * The host takes a turn afterwards.
   */
  request(body: unknown): Promise<unknown>;
  /** The name of the attack that is running, for `status`. */
  attack(): string | undefined;
  /** The latest starts and ends of attacks, oldest first. */
  events?(): AttackEvent[];
}

export type LabHook = (context: LabContext) => Lab;
