import { expect, test } from 'vitest';
import { Timeline } from '../../src/gateway/timeline.js';
import { topologyOf } from '../apps/fixture.js';

const topology = topologyOf(2);
const caught = (culprit) => ({ type: 'caught', level: 'site', culprit, evidence: 'a bad share' });

test('an accusation is confirmed only by f+1 servers of one site', () => {
  const timeline = new Timeline(topology);
  for (const server of [0, 0, 4]) timeline.report(topology.servers[server], caught('site0-3'), 1);
  expect(timeline.entries).toMatchObject([{ witnesses: ['site0-1', 'site1-1'], confirmed: false }]);
  timeline.report(topology.servers[1], caught('site0-3'), 2);
  expect(timeline.entries).toMatchObject([{ confirmed: true }]);
});

test("one server's flood of reports pushes out only its own", () => {
  const timeline = new Timeline(topology);
  timeline.report(topology.servers[1], caught('site0-1'), 1);
  for (let count = 0; count < 1000; count++) timeline.report(topology.servers[0], caught(`${count}`), 2);
  expect(timeline.entries.length).toBeLessThan(10);
  expect(timeline.entries.at(-1).text).toMatch(/^site0-1 caught/);
});
