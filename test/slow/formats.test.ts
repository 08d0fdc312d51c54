import { describe, test } from 'vitest';
import { FORMATS } from '../compat/formats.js';
import { expectKilledClusterToGoOn } from '../compat/stored-cluster.js';

describe.each(FORMATS)('killed under load in $name', ({ folder }) => {
  test.each([
    ['three sites under Paxos', 'paxos'],
    ['four sites under Prime', 'prime'],
  ])('%s open whole, and go on', (_, kind) => expectKilledClusterToGoOn(folder, kind));
});
