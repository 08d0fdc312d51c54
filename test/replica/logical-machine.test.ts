// One site's logical machine under wide-area Prime. The test orders its blocks, and seals for the other sites.
import { describe, expect, test } from 'vitest';
import { LATEST_RULES } from '../../src/base/rules.js';
import { decode, encode } from '../../src/codec/schema.js';
import { letter } from '../../src/links/messages.js';
import { proveLetter } from '../../src/links/seal.js';
import { primeMessage, statement } from '../../src/prime/messages.js';
import {
  addRequest,
  hasRoomFor,
  newIntake,
  takeRequest,
  waitingRequests,
} from '../../src/replica/machine/intake.js';
import { LogicalMachine, newMachineState } from '../../src/replica/machine/logical-machine.js';
import {
  dueAnnouncement,
  isProvenMarker,
  newServiceUpgrade,
  onAnnouncement,
  takeMarker,
} from '../../src/replica/machine/service-upgrade.js';
import { event } from '../../src/replica/messages.js';
import { signRequest } from '../../src/service/request.js';
import { MemoryDisk } from '../../src/storage/memory-disk.js';
import { Overlay } from '../../src/store/overlay.js';
import { transferMessage } from '../../src/transfer/messages.js';
import { letterTo } from '../links/sealing.js';
import { nonceOf, request, status } from '../prime/words.js';
import { answerOf, get, keysOf, put, topologyOf } from '../service/fixture.js';
import { keys, localRead, opening, RETENTION, sealing, topology, unsigned } from './lone-replica.js';

/** Site 0, just past its greeting. */
class Site {
  now = 0;
  readonly seals = [];
  readonly caught = [];
  readonly machine: LogicalMachine;
  private slot = 0;

  constructor() {
    const options = {
      topology,
      site: 0,
      keys: keys.publicKeys(),
      retention: RETENTION,
      answer() {},
      seal: (seal) => this.seals.push(seal),
      notify: (notice) => notice.type === 'caught' && this.caught.push(notice.culprit),
    };
    this.machine = new LogicalMachine(options, new Overlay(new MemoryDisk()), newMachineState(topology, 0));
    this.order({ type: 'rules', rules: LATEST_RULES });
    for (const origin of [0, 1]) this.orderFrom(origin, [{ type: 'seed', seed: nonceOf(`seed ${origin}`) }]);
    const history = {
      type: 'history',
      nonce: this.machine.endpoint.greeting.nonce,
      attempt: 1,
      seal: undefined,
    };
    for (const from of [1, 2]) this.hear(from, history);
  }

  order(...events): this {
    return this.orderFrom(0, events);
  }

  orderFrom(origin: number, events, afterMs = 100): this {
    this.now += afterMs;
    const encoded = events.map((each) => ({ origin, data: encode(event, each) }));
    this.machine.execute({ slot: ++this.slot, time: this.now, events: encoded });
    return this;
  }

  hear(from: number, content): this {
    return this.order({
      type: 'parts',
      parts: sealing.seal(this.slot, [letterTo([0], content)], { from, to: 0 }).enough,
    });
  }

  hearPrime(from: number, message): this {
    return this.hear(from, { type: 'protocol', body: encode(primeMessage, message) });
  }

  /** The messages of one type that it has sealed. */
  said(type: string) {
    const codecs = { protocol: primeMessage, transfer: transferMessage };
    const contents = this.seals.flatMap(({ letters }) =>
      letters.map(({ encoded }) => decode(letter, encoded).content),
    );
    const messages = contents.map((each) =>
      codecs[each.type] ? decode(codecs[each.type], each.body) : each,
    );
    return messages.filter((message) => message.type === type);
  }
}

/** What shows anyone that a site sealed a letter. */
function proofOf(from: number, content): Buffer {
  const { seal, packed } = sealing.seal(1, [letterTo([0], content)], { from, to: 0 });
  return proveLetter(seal, packed.letterTree, 1, 0, 0b1);
}

function markerOf(
  site: number,
  witnesses: number[],
  { isNew = false, proofs = witnesses, rules = LATEST_RULES } = {},
) {
  const upgrade = newServiceUpgrade(isNew);
  const said = { type: 'rules', rules, isNew, attempt: 0 };
  for (const [index, witness] of witnesses.entries())
    onAnnouncement(upgrade, witness, said, proofOf(proofs[index], said));
  return takeMarker(upgrade, topology, site);
}

describe('a site that may be lied to', () => {
  test.each([
    ["a client's request", opening(), []],
    ['a marker with the word of every site', markerOf(1, [0, 2, 3]), []],
    ['a request that its client did not sign', unsigned(opening()), ['central']],
    ['a local read', localRead(), ['central']],
    ['a marker with a false word', markerOf(1, [0, 2, 3], { proofs: [0, 2, 2] }), ['central']],
  ])('checks %s for itself', (_, entry, caught) => {
    const site = new Site().hearPrime(1, request(1, [entry]));
    expect([site.said('acks').length, site.caught]).toEqual([1 - caught.length, caught]);
  });

  test.each([
    [[1, 2, 3], 1, []],
    [[1, 2, 2], 0, ['central']],
  ])(
    'takes an election on the seals of sites %j only if each sealed its own word',
    (signers, view, caught) => {
      const content = { type: 'statement', body: encode(statement, { type: 'newLeader', view: 1 }) };
      const signatures = signers.map((from, index) => ({ signer: index + 1, proof: proofOf(from, content) }));
      const site = new Site().hearPrime(1, { type: 'newLeaderProof', view: 1, signatures });
      expect([site.machine.participant.wide.status().view, site.caught]).toEqual([view, caught]);
    },
  );

  test('fetches state only from a position that F+1 sites name', () => {
    const site = new Site();
    for (const from of [1, 2]) site.hearPrime(from, status({ executed: 90, logStart: 50 }));
    const body = encode(transferMessage, { type: 'offer', target: 0, position: 90, pinned: 0 });
    const targetsAfter = (from: number) =>
      site
        .hear(from, { type: 'transfer', body })
        .order()
        .said('pin')
        .map(({ target }) => target);
    expect([targetsAfter(1), targetsAfter(2)]).toEqual([[0], [0, 90]]);
  });

  test('stops voting if a late answer shows that it has a history', () => {
    const site = new Site();
    const { wide } = site.machine.participant;
    expect(wide.status().isMember).toBe(true);
    site.hear(3, {
      type: 'history',
      nonce: site.machine.endpoint.greeting.nonce,
      attempt: 1,
      seal: sealing.seal(900).seal,
    });
    expect([wide.status().isMember, site.machine.participant.wide]).toEqual([false, wide]);
  });
});

describe('our own seals', () => {
  const lastHeader = (site: Site) => [...site.machine.state.unsigned.values()].at(-1).header;

  test('give their statements back only under the signature of those very letters', () => {
    const site = new Site();
    const header = lastHeader(site);
    const isAwaitedAfter = (signed) =>
      site.order({ type: 'sealed', seal: sealing.sign(signed) }).machine.state.unsigned.has(header.number);
    expect(isAwaitedAfter({ ...header, lettersRoot: nonceOf('an earlier life') })).toBe(true);
    expect(isAwaitedAfter(header)).toBe(false);
  });

  test('come in a short burst at most', () => {
    const site = new Site();
    const before = site.seals.length;
    for (let number = 0; number < 10; number++)
      site.orderFrom(0, [{ type: 'request', signed: opening(number) }], 0);
    expect(site.seals.length - before).toBeLessThanOrEqual(3);
  });

  test('stop while 32 lack their signatures', () => {
    const site = new Site();
    for (let count = 0; count < 40; count++) {
      site.machine.endpoint.send([1], { type: 'statement', body: Buffer.of() }, 'timely', Buffer.of());
      site.order();
    }
    expect(site.machine.state.unsigned.size).toBe(32);
  });
});

describe('the move to new rules', () => {
  test('happens once, however many servers ask for it', () => {
    const site = new Site();
    const { upgrade } = site.machine.state;
    expect(site.order({ type: 'rules', rules: LATEST_RULES }).machine.state.upgrade).toBe(upgrade);
  });

  test('is announced at growing intervals, and its marker is ordered once', () => {
    const upgrade = newServiceUpgrade(false);
    expect([0, 499, 500, 1499, 1500].map((now) => dueAnnouncement(upgrade, now)?.attempt)).toEqual([
      0,
      undefined,
      1,
      undefined,
      2,
    ]);
    const hear = (site, rules) =>
      onAnnouncement(upgrade, site, { type: 'rules', rules, isNew: false, attempt: 0 }, Buffer.of());
    for (const site of [1, 2]) hear(site, LATEST_RULES);
    hear(3, LATEST_RULES - 1);
    expect(takeMarker(upgrade, topology, 0)).toBeUndefined();
    hear(3, LATEST_RULES);
    expect([takeMarker(upgrade, topology, 0), takeMarker(upgrade, topology, 0)]).toEqual([
      expect.any(Buffer),
      undefined,
    ]);
  });

  test('is not made to rules that we do not know, though every other site knows them', () => {
    const marker = markerOf(1, [0, 2, 3], { rules: LATEST_RULES + 1 }).fill(LATEST_RULES + 1, 1, 2);
    expect(isProvenMarker(topology, keys.publicKeys(), marker)).toBe(false);
  });

  test('needs the word of every site, or of a quorum in a new cluster', () => {
    expect([markerOf(1, [0, 2]), markerOf(1, [0, 2, 2]), markerOf(1, [0], { isNew: true })]).toEqual(
      Array(3).fill(undefined),
    );
    expect(isProvenMarker(topology, keys.publicKeys(), markerOf(1, [0, 2], { isNew: true }))).toBe(true);
  });

  test('is not proved by a marker that counts its own site twice, is cut short, or names later rules', () => {
    const sound = markerOf(1, [0, 2, 3]);
    const markers = [
      markerOf(1, [0, 1, 2]),
      sound.subarray(0, 9),
      Buffer.from(sound).fill(LATEST_RULES + 1, 1, 2),
    ];
    expect(markers.map((marker) => isProvenMarker(topology, keys.publicKeys(), marker))).toEqual([
      false,
      false,
      false,
    ]);
  });
});

test('a server that floods its site with requests fills only its own queue, which takes turns with the rest', () => {
  const intake = newIntake(4);
  const large = Buffer.alloc(1024 * 1024);
  for (let count = 0; count < 10; count++) addRequest(intake, 1, large);
  addRequest(intake, 3, Buffer.from('modest'));
  expect([waitingRequests(intake), hasRoomFor(intake, 1), hasRoomFor(intake, 3)]).toEqual([7, false, true]);
  expect([takeRequest(intake).length, takeRequest(intake).length]).toEqual([large.length, 6]);
});

/** The machine of a cluster of one site, and what it has answered. */
function loneMachine() {
  const answers = [];
  const lone = topologyOf();
  const options = {
    topology: lone,
    site: 0,
    keys: keysOf(0),
    retention: RETENTION,
    answer: (each) => answers.push(each),
  };
  const machine = new LogicalMachine(options, new Overlay(new MemoryDisk()), newMachineState(lone, 0));
  return { machine, answers };
}

test('a request that gets no answer does not stop the machine of a lone site', () => {
  const { machine, answers } = loneMachine();
  const early = { type: 'batch', client: 0, session: 9, number: 1, floor: 1, calls: [get('key')] };
  const events = [signRequest(keysOf(0), early), opening()].map((signed) => ({
    origin: 0,
    data: encode(event, { type: 'request', signed }),
  }));
  machine.execute({ slot: 1, time: 0, events });
  expect([answers.length, machine.service.executed]).toEqual([1, 1]);
});

test("a server that replays a client's local reads spends only the share for its own", () => {
  const { machine, answers } = loneMachine();
  let slot = 0;
  const order = (...events) => machine.execute({ slot: ++slot, time: 0, events });
  const from = (origin: number, signed: Buffer) => ({
    origin,
    data: encode(event, { type: 'request', signed }),
  });
  order({ origin: 0, data: encode(event, { type: 'rules', rules: LATEST_RULES }) }, from(0, opening()));
  const { session } = answerOf(answers[0]);
  const calls = [put('key', Buffer.alloc(500_000))];
  order(from(0, signRequest(keysOf(0), { type: 'batch', client: 0, session, number: 1, floor: 1, calls })));
  order(...Array(20).fill(from(3, localRead())), from(0, localRead()));
  expect(answers.slice(-2).map((each) => answerOf(each).results[0].type)).toEqual(['deferred', 'entry']);
});
