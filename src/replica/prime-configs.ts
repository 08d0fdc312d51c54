// The configuration of each level: local Prime among a site's servers, and global Prime among sites (thesis 5.5).
import { GLOBAL_TUNING, LOCAL_TUNING } from '../base/tuning.js';
import type { PrimeConfig } from '../prime/config.js';
import type { Monitoring } from '../topology/topology.js';
import { logSlotsOf, type Retention } from '../transfer/retention.js';

const KIB = 1024;

export const TRANSFER_TUNING = {
  local: { retryMs: 250, chunkGapMs: 4, bytesPerMs: LOCAL_TUNING.fetchBytesPerMs },
  global: { retryMs: 2000, chunkGapMs: 50, bytesPerMs: GLOBAL_TUNING.fetchBytesPerMs },
};

export function localPrimeConfig(
  size: number,
  me: number,
  monitoring: Monitoring,
  retention: Retention,
): PrimeConfig {
  const { windowSlots } = retention;
  return {
    ...LOCAL_TUNING,
    size,
    me,
    monitoring,
    windowSlots,
    logSlots: logSlotsOf(retention),
    requestBytes: 256 * KIB,
  };
}

export function globalPrimeConfig(
  size: number,
  me: number,
  monitoring: Monitoring,
  retention: Retention,
): PrimeConfig {
  // A site may wait for a seal, or stall for a local view change, several times within one turnaround.
  const allowances = { ...monitoring, slackMs: 5 * monitoring.slackMs, stallMs: 5 * monitoring.stallMs };
  return { ...localPrimeConfig(size, me, allowances, retention), ...GLOBAL_TUNING };
}
