// Which rules a cluster of real processes follows.
import { LATEST_RULES } from '../../src/topology/rules.js';
import type { TestCluster } from '../support/cluster.js';
import { until } from '../support/scratch.js';

const PATIENCE_MS = 60_000;

/** Each server's own words, since `survey` leaves out fields that it does not show. */
export function rawReports(cluster: TestCluster) {
  const request = { type: 'status', run: '', after: 0 };
  return Promise.all(
    cluster.control.lines.map((line) => line.ask(request, PATIENCE_MS).catch(() => undefined)),
  );
}

export async function awaitLatestRules(cluster: TestCluster): Promise<void> {
  await until('every site, and the service, follow the latest rules', async () =>
    (await rawReports(cluster)).every(
      (report) => report?.rules === LATEST_RULES && report.serviceRules === LATEST_RULES,
    ),
  );
}
