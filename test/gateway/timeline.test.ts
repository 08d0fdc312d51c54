import { expect, test } from 'vitest';
import { Timeline } from '../../src/gateway/timeline.js';
import { topologyOf } from '../service/fixture.js';

const topology = topologyOf(2);
const caught = (culprit) => ({ type: 'caught', level: 'site', culprit, evidence: 'a bad share' });

test('an accusation is confirmed only by f+1 servers of one site', () => {
  const timeline = new Timeline(topology);
  for (const server of [0, 0, 4]) timeline.report(topology.servers[server], caught('site0-3'), 1);
  expect(timeline.entries).toMatchObject([{ witnesses: ['site0-1', 'site1-1'], confirmed: false }]);
  timeline.report(topology.servers[1], caught('site0-3'), 2);
  expect(timeline.entries).toMatchObject([{ confirmed: true }]);
});

test('an event keeps its date, whoever reports it late or lies about it', () => {
  const timeline = new Timeline(topology);
  for (const [server, time] of [
    [0, 9000],
    [1, 1],
    [2, 500],
    [3, 501],
  ])
    timeline.report(topology.servers[server], caught('site0-3'), time);
  expect(timeline.entries).toMatchObject([{ at: 500 }]);
});

test('each start of an attack is one entry, whichever servers ran it', () => {
  const timeline = new Timeline(topology);
  for (const server of [0, 4])
    for (const time of [1000, 1500, 60_000])
      timeline.attack(topology.servers[server], { name: 'crash', change: 'started' }, time + server);
  const text = 'crash started on site0-1, site1-1';
  expect(timeline.entries).toMatchObject([60_000, 1500, 1000].map((at) => ({ at, text })));
});

test("one server's flood of reports pushes out only its own", () => {
  const timeline = new Timeline(topology);
  timeline.report(topology.servers[1], caught('site0-1'), 1);
  for (let count = 0; count < 1000; count++) timeline.report(topology.servers[0], caught(`${count}`), 2);
  expect(timeline.entries.length).toBeLessThan(10);
  for (let count = 0; count < 1000; count++) timeline.observe('site0-1 is up', 3);
  expect(timeline.entries.at(-1).text).toMatch(/^site0-1 caught/);
});
