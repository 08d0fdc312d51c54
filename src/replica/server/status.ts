// What a replica says about itself, to operators and to tests. Nothing here is replicated.
import { toHex } from '../../crypto/hash.js';
import type { Prime } from '../../prime/prime.js';
import type { Transfer } from '../../transfer/transfer.js';
import type { ClientManager } from '../clients/client-manager.js';
import type { ReplicaStatus } from '../contract.js';
import type { LogicalMachine } from '../machine/logical-machine.js';
import type { Checkpoints } from './checkpoints.js';
import type { Divergence } from './divergence.js';
import type { LinkDriver } from './link-driver.js';

export interface ReplicaParts {
  seat: number;
  prime: Prime;
  machine: LogicalMachine;
  transfer: Transfer;
  checkpoints: Checkpoints;
  clientManager: ClientManager;
  linkDriver: LinkDriver;
  divergence: Divergence;
  /** The first evidence against each culprit. */
  caught: ReadonlyMap<string, string>;
}

function phaseOf({ prime, machine, transfer, divergence }: ReplicaParts): ReplicaStatus['phase'] {
  const { standing } = prime.state;
  const { participant, endpoint } = machine;
  if (divergence.hasDiverged) return 'diverged';
  if (transfer.isFetching || participant?.isTransferring) return 'transferring';
  if (standing !== 'member') return standing;
  if (!endpoint.greeting.verdict) return 'joining';
  return participant?.wide.status().isMember === false ? 'rejoining' : 'running';
}

function queuesOf({
  prime: { state },
  machine,
  checkpoints,
  clientManager,
  linkDriver,
}: ReplicaParts): ReplicaStatus['queues'] {
  return {
    clientRequests: clientManager.waiting,
    backlog: state.backlog.length,
    preordering: state.streams.reduce((sum, { entries }) => sum + entries.size, 0),
    openSlots: state.slots.size,
    logSlots: state.frontier.slot - state.logStart,
    changedKeys: checkpoints.working.size,
    wideAreaIntake: machine.waitingRequests,
    letters: machine.endpoint.waiting,
    seals: linkDriver.signer.openJobs,
  };
}

export function statusOf(parts: ReplicaParts): ReplicaStatus {
  const { seat, prime, machine, caught } = parts;
  const wide = machine.participant?.wide.status();
  const phase = phaseOf(parts);
  return {
    ready: phase === 'running',
    phase,
    incarnation: prime.state.incarnation,
    view: prime.state.view.number,
    leader: prime.leader === seat,
    slot: prime.state.frontier.slot,
    turnaround: prime.turnaround(),
    wideView: wide?.view ?? 0,
    leaderSite: wide?.leader ?? 0,
    wideTurnaround: wide?.turnaround,
    executed: machine.service.executed,
    digest: toHex(machine.service.digest),
    rules: machine.rules,
    serviceRules: machine.service.rules,
    caught: [...caught].map(([culprit, evidence]) => ({ culprit, evidence })),
    queues: queuesOf(parts),
  };
}
