// Plain data is stored under its field names, so none may go, and a new field must be optional.
// `released/` is a release's declarations, and `current/` is today's. Only the latter's paths may change.
import type { PaxosState } from 'current/paxos/context.js';
import type { Member, PrimeState, View } from 'current/prime/state.js';
import type { Checkpoint } from 'current/replica/server/checkpoints.js';
import type { TransferState } from 'current/transfer/context.js';
import type * as paxos from 'released/paxos/context.js';
import type * as prime from 'released/prime/state.js';
import type * as checkpoints from 'released/replica/checkpoints.js';
import type * as transfer from 'released/transfer/context.js';
import type { Fits, Lost, Nothing } from './lost.js';

export type Kept = [
  // A checkpoint holds the machine's state, and that holds the links' and the wide-area protocol's.
  Nothing<Lost<checkpoints.Checkpoint, Checkpoint, 'Checkpoint'>>,
  Fits<Checkpoint, checkpoints.Checkpoint>,
  Nothing<Lost<paxos.PaxosState, PaxosState, 'PaxosState'>>,
  Nothing<Lost<prime.PrimeState, PrimeState, 'PrimeState'>>,
  Nothing<Lost<transfer.TransferState, TransferState, 'TransferState'>>,
  Fits<TransferState, transfer.TransferState>,
  // The plain records of Prime's journal. Its identity is two fields of PrimeState.
  Nothing<Lost<prime.View, View, 'View'>>,
  Nothing<Lost<prime.Member, Member, 'Member'>>,
];
