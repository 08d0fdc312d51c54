// Load that shows whether any write was lost or applied twice. Each writer adds 1 to a counter of its own,
// one call at a time, so every acknowledgement must carry exactly the next number.
import { expect } from 'vitest';
import { until } from './scratch.js';

let loadsStarted = 0;

export async function startCounters(cluster, { writersPerSite = 2 } = {}) {
  const load = ++loadsStarted;
  const { sites } = cluster.dealt.topology;
  const clients = await Promise.all(sites.map(({ name }) => cluster.connect({ site: name })));
  const writers = clients.flatMap((client, site) =>
    Array.from({ length: writersPerSite }, (_, index) => ({
      client,
      key: `counter-${load}-${site}-${index}`,
      acknowledged: 0,
    })),
  );
  let isRunning = true;
  let failure;
  const loops = writers.map(async (writer) => {
    try {
      while (isRunning) {
        expect(await writer.client.add(writer.key, 1)).toBe(writer.acknowledged + 1);
        writer.acknowledged++;
      }
    } catch (error) {
      failure ??= error;
    }
  });

  return {
    /** Waits until every writer has had a few more writes acknowledged. */
    async advance(writes = 3) {
      const targets = writers.map(({ acknowledged }) => acknowledged + writes);
      await until('every writer advances', () => {
        if (failure) throw failure;
        return writers.every(({ acknowledged }, index) => acknowledged >= targets[index]);
      });
    },

    /** Stops, and checks that the counters hold what was acknowledged and that all servers agree. */
    async finish() {
      isRunning = false;
      await Promise.all(loops);
      if (failure) throw failure;
      const stored = await Promise.all(writers.map(({ client, key }) => client.get(key)));
      expect(stored.map((entry) => Number(entry?.value))).toEqual(
        writers.map(({ acknowledged }) => acknowledged),
      );
      await cluster.settled();
    },
  };
}
