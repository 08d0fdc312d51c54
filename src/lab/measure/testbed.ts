// What a measurement needs of a cluster, real or simulated.
import type { Notice, ReplicaStatus } from '../../replica/contract.js';
import type { Topology } from '../../topology/topology.js';
import type { AttackReport } from '../attack/compromised.js';
import type { Script } from '../attack/script.js';
import type { Caller } from '../history.js';
import type { Timeline } from '../load.js';

/** `at` is on the testbed's timeline. */
export type SeenNotice = Notice & { at: number; server: string; site: string };

export interface Survey {
  /** By node number; undefined for a server that did not answer. */
  statuses: (ReplicaStatus | undefined)[];
  /** Every notice so far. */
  notices: readonly SeenNotice[];
}

export interface Testbed {
  readonly topology: Topology;
  /** The cost model in words, if the cluster is simulated. */
  readonly costModel: string | undefined;
  readonly timeline: Timeline;
  elapse(durationMs: number): Promise<void>;
  /** One client for each of these sites, by index. */
  connect(sites: number[], timeoutMs: number): Promise<Caller[]>;
  survey(): Promise<Survey>;
  startAttack(script: Script, servers: number[]): Promise<void>;
  /** Stops every attack, and says what each did on each server. */
  stopAttacks(): Promise<AttackReport[]>;
}
