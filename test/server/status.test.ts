import { afterAll, expect, onTestFinished, test } from 'vitest';
import { packFrames, unpackFrame } from '../../src/net/frame.js';
import { clusterStatus } from '../../src/server/cluster-status.js';
import { ControlClient } from '../../src/server/control-client.js';
import { overTls, server } from '../net/networks.js';
import { dealCluster } from '../support/dealt.js';

const dealt = await dealCluster({ sites: 2 });
afterAll(() => dealt.remove());

const HONEST = {
  ready: true,
  phase: 'running',
  incarnation: 0,
  view: 1,
  leader: false,
  slot: 5,
  turnaround: { typicalMs: 1, worstMs: 2, acceptableTypicalMs: null, roundTripMs: 1, coalesceMs: 0 },
  wideView: 0,
  leaderSite: 1,
  executed: 9,
  digest: 'ab'.repeat(32),
  caught: [],
  queues: {},
  run: 'one',
  lab: false,
  notices: [
    { sequence: 1, ageMs: 3, notice: { type: 'amnesia', level: 'site' } },
    { sequence: 2, ageMs: 2, notice: { type: 'from a later release' } },
  ],
  noticeCounts: {},
  requests: { answered: 0, latencyMs: 0, busy: 0 },
};

/** Each answer stands in for the next server: fields to change in an honest report, or raw text. */
async function clientOf(answers) {
  for (const [index, answer] of answers.entries()) {
    const respond = (channel, frame) => {
      for (const { id } of unpackFrame(frame, 9).map((request) => JSON.parse(request))) {
        const text =
          typeof answer === 'string' ? answer : JSON.stringify({ id, result: { ...HONEST, ...answer } });
        channel.send(packFrames([Buffer.from(text)])[0]);
      }
    };
    const transport = overTls(dealt)(server(index));
    await transport.listen((channel) =>
      channel.listen({ frame: (frame) => respond(channel, frame), closed() {} }),
    );
  }
  const control = new ControlClient(dealt.keysDir);
  onTestFinished(() => control.close());
  return control;
}

test('leaders are those that most servers name, whatever one claims', async () => {
  const liar = { view: 4, leader: true, leaderSite: 0 };
  const control = await clientOf([liar, {}, {}, { ready: false, phase: 'rejoining' }]);
  const { leaderSite, servers } = clusterStatus(dealt.topology, await control.survey(60_000));
  expect(leaderSite).toBe('central');
  expect(servers.filter(({ leader }) => leader).map(({ id }) => id)).toEqual(['east-2']);
  expect(servers[3]).toMatchObject({ up: false, problem: 'rejoining', executed: 9 });
  expect(servers[4]).toMatchObject({
    up: false,
    executed: null,
    problem: expect.stringMatching(/nothing is listening/),
  });
});

test('a malformed report spoils only its own entry', async () => {
  const lies = [
    'null',
    '{',
    { digest: '\x1b[2J' },
    { view: -1 },
    { leaderSite: 2 },
    { executed: '9' },
    { caught: 1 },
  ];
  const sightings = await (await clientOf([{}, ...lies])).survey(60_000);
  expect(sightings.map(({ problem }) => problem)).toEqual([
    undefined,
    ...lies.map(() => expect.stringMatching(/malformed/)),
  ]);
});

test('rules are shown for servers that state them, and a later field is no fault', async () => {
  const control = await clientOf([{}, { rules: 2, serviceRules: 1, fromLaterRelease: 3 }]);
  const { servers, rules } = clusterStatus(dealt.topology, await control.survey(60_000));
  expect(servers.slice(0, 2)).toMatchObject([{ up: true }, { up: true }]);
  expect(rules).toEqual({ 'east-2': { site: 2, service: 1 } });
});

test('a server that never answers costs only the timeout', async () => {
  const [sighting] = await (await clientOf(['{"id":"never asked"}'])).survey(100);
  expect(sighting.problem).toBe('east-1 did not answer in time');
});

test('each notice is seen once, and unknown ones are left out', async () => {
  const control = await clientOf([{}]);
  const noticesSeen = async () =>
    (await control.survey(60_000))[0].report.notices.map(({ notice }) => notice.type);
  expect([await noticesSeen(), await noticesSeen()]).toEqual([['amnesia'], []]);
});
