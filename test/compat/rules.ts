// Which rules a cluster of real processes follows.
import { LATEST_RULES } from '../../src/base/rules.js';
import type { TestCluster } from '../support/cluster.js';
import { until } from '../support/scratch.js';

export async function awaitLatestRules(cluster: TestCluster): Promise<void> {
  await until('every site, and the service, follow the latest rules', async () =>
    (await cluster.control.survey()).every(
      ({ report }) => report?.rules === LATEST_RULES && report.serviceRules === LATEST_RULES,
    ),
  );
}
