// How fast each level runs. A site's every step costs a round of local ordering and a seal, so its
// timers are far slower than a server's.
import type { Pace, PrimeConfig } from '../prime/config.js';
import type { Monitoring } from '../topology/topology.js';
import { logSlotsOf, type Retention } from '../transfer/retention.js';

const KIB = 1024;

const SERVER_PACE: Pace = {
  minCoalesceMs: 2,
  maxCoalesceMs: 30,
  maxSummaryWaitMs: 250,
  maxSummaryHoldMs: 10,
  urgentPingMs: 25,
  activePingMs: 400,
  idlePingMs: 1000,
  minRepairMs: 80,
  slotGapMs: 1,
  fetchBytes: 1024 * KIB,
  fetchBytesPerMs: 16 * KIB,
  rejoinGapMs: 5000,
  typicalWindowMs: 600,
};

const SITE_PACE: Pace = {
  minCoalesceMs: 0,
  maxCoalesceMs: 120,
  maxSummaryWaitMs: 0,
  maxSummaryHoldMs: 0,
  urgentPingMs: 300,
  activePingMs: 1000,
  idlePingMs: 5000,
  minRepairMs: 1000,
  slotGapMs: 25,
  fetchBytes: 512 * KIB,
  fetchBytesPerMs: KIB,
  rejoinGapMs: 20_000,
  typicalWindowMs: 4000,
};

export const TRANSFER_PACE = {
  site: { retryMs: 250, chunkGapMs: 4, bytesPerMs: SERVER_PACE.fetchBytesPerMs },
  wide: { retryMs: 2000, chunkGapMs: 50, bytesPerMs: SITE_PACE.fetchBytesPerMs },
};

export function serverConfig(
  size: number,
  me: number,
  monitoring: Monitoring,
  retention: Retention,
): PrimeConfig {
  const { windowSlots } = retention;
  return {
    ...SERVER_PACE,
    size,
    me,
    monitoring,
    windowSlots,
    logSlots: logSlotsOf(retention),
    requestBytes: 256 * KIB,
  };
}

export function siteConfig(
  size: number,
  me: number,
  monitoring: Monitoring,
  retention: Retention,
): PrimeConfig {
  // A site may wait for a seal, or stall for a local view change, several times within one turnaround.
  const allowances = { ...monitoring, slackMs: 5 * monitoring.slackMs, stallMs: 5 * monitoring.stallMs };
  return { ...serverConfig(size, me, allowances, retention), ...SITE_PACE };
}
