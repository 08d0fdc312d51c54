import { describe, expect, test } from 'vitest';
import { encode } from '../../src/codec/schema.js';
import { Simulation } from '../../src/lab/sim/simulation.js';
import { statement } from '../../src/prime/messages.js';
import {
  completeMore,
  FLAT,
  finishedTransfers,
  highestView,
  kindOf,
  PRIME,
  tamper,
  underLoad,
} from '../support/simulated.js';
import { oneSite, sites } from '../support/topologies.js';

const prime = (to, message) => ({ to, message: { type: 'prime', message }, timely: true });
const signed = (keys, signer, body) => ({
  type: 'signed',
  signer,
  statement: body,
  proof: keys.sign(encode(statement, body)),
});
const evidenceAgainst = (sim, id) =>
  sim.notices('caught').flatMap(({ culprit, evidence }) => (culprit === id ? [evidence] : []));

describe('clients', () => {
  test('a client reaches only a server that swallows its request, and later the others', () => {
    const sim = new Simulation(FLAT).ready();
    sim.server('east-2').faulty = true;
    sim.server('east-2').wrap((replica) => Object.assign(replica, { clientMessage() {} }));
    const client = sim.client();
    const heal = sim.partition(client.id, ['east-1', 'east-3', 'east-4']);
    const call = client.add('count');
    sim.run(2000);
    expect(call.outcome).toBeUndefined();
    heal();
    expect(sim.wait(call).value).toBe('1');
    sim.settle();
  });

  test('a client whose calls time out before it would retry still leaves a server that swallows them', () => {
    const sim = new Simulation(FLAT).ready();
    const client = sim.client({ timeoutMs: 30 });
    const submittedTo = [];
    let isSwallowing = false;
    for (const server of sim.servers) {
      server.wrap((replica) => {
        const clientMessage = replica.clientMessage.bind(replica);
        replica.clientMessage = (connection, message) => {
          if (message.type === 'submit') submittedTo.push(server.id);
          if (!(isSwallowing && server.id === submittedTo[0])) clientMessage(connection, message);
        };
        return replica;
      });
    }
    sim.wait(client.put('key', 'small'));
    isSwallowing = true;
    // A request this large is given longer than its timeout.
    const put = () => client.put('key', 'large'.repeat(20_000));
    expect(() => sim.wait(put())).toThrow(/No answer came/);
    expect(sim.wait(put()).revision).toBeGreaterThan(0);
  });

  test('old requests are replayed after restarts and state transfer, and none runs again', () => {
    const { sim, load } = underLoad(FLAT);
    const recorded = [];
    const record = (replica) => {
      const clientMessage = replica.clientMessage.bind(replica);
      replica.clientMessage = (connection, message) => {
        if (message.type === 'submit') recorded.push(message);
        clientMessage(connection, message);
      };
      return replica;
    };
    for (const server of sim.servers) server.wrap(record);
    sim.client().add('newcomer');
    completeMore(sim, load, 100);
    sim.wipe('east-4');
    sim.runUntil(() => finishedTransfers(sim).length > 0);
    sim.settle();
    sim.crash();
    sim.restart();
    sim.settle();

    const { executed, slot } = sim.server('east-4').status();
    const { replica } = sim.server('east-4');
    recorded.forEach((message, index) => {
      replica.clientOpened(1000 + index, 0);
      replica.clientMessage(1000 + index, message);
    });
    sim.run(2000);
    expect(sim.server('east-4').status().slot).toBeGreaterThan(slot);
    expect(sim.servers.map((server) => server.status().executed)).toEqual(Array(4).fill(executed));
    expect(sim.wait(sim.client().add('newcomer')).value).toBe('2');
  });

  test('a flood of requests at the size limit starves no control traffic and deposes nobody', () => {
    const sim = new Simulation(
      oneSite(4, { emulate: { lan: { delay: '1ms', bandwidth: '200Mbps' } } }),
    ).ready();
    const value = Buffer.alloc(1_000_000);
    const flood = Array.from({ length: 8 }, () => sim.client({ timeoutMs: 60_000 })).flatMap((client) =>
      [1, 2, 3, 4].map(() =>
        client.submit({ operation: { type: 'put', key: 'large', value }, options: undefined }),
      ),
    );
    const modest = sim.load({ clients: 1 });
    sim.runUntil(() => flood.every(({ outcome }) => outcome));
    expect(flood.filter(({ outcome }) => outcome instanceof Error)).toEqual([]);
    expect(modest.completed).toBeGreaterThan(0);
    expect(modest.failed).toBe(0);
    expect(highestView(sim)).toBe(0);
  });
});

describe('twins', () => {
  test.each([4, 5, 7])('two copies of the leader of %i see different partitions', (size) => {
    const { sim } = underLoad(oneSite(size), { clients: 6 });
    const others = sim.servers.slice(1).map(({ id }) => id);
    const [twin] = sim.twin('east-1');
    const half = Math.floor(others.length / 2);
    const heal = sim.partition(['east-1', ...others.slice(0, half)], [twin, ...others.slice(half)]);
    sim.run(1000);
    heal();
    sim.run(500);
    sim.settle();
  });

  test('two copies of the leading site see different partitions', () => {
    const { sim } = underLoad(sites([4, 4, 4, 4], { wideArea: 'prime', link: 'blink' }), {
      clients: 4,
      thinkMs: 200,
    });
    const originals = ['east-1', 'east-2', 'east-3', 'east-4'];
    const twins = sim.twin(originals);
    sim.partition(originals, twins);
    const heal = sim.partition([...originals, 'central'], [...twins, 'west', 'north']);
    sim.run(2500);
    heal();
    sim.run(1500);
    // Left to `settle`, the two copies would restart as one site of eight.
    sim.crash(twins);
    sim.servers.splice(-twins.length);
    sim.settle();
  });
});

describe('forgeries', () => {
  const CHANGES = {
    'the view plus one': (body) => 'view' in body && { ...body, view: body.view + 1 },
    'an earlier slot': (body) => 'slot' in body && { ...body, slot: body.slot - 1 },
    'a huge slot': (body) => 'slot' in body && { ...body, slot: Number.MAX_SAFE_INTEGER },
    'a huge clock': (body) =>
      'clock' in body && { ...body, clock: Number.MAX_SAFE_INTEGER, due: Number.MAX_SAFE_INTEGER },
    'a huge summary': (body) =>
      'certified' in body && { ...body, certified: body.certified.map(() => 2 ** 52) },
  };

  test.each(Object.keys(CHANGES))('a leader changes one field and signs again: %s', (name) => {
    const { sim, load } = underLoad(FLAT);
    let forged = 0;
    tamper(sim, 'east-1', ({ to, message }, keys) => {
      const body = message.message?.signer === 0 && CHANGES[name](message.message.statement);
      if (!body) return undefined;
      forged++;
      return [prime(to, signed(keys, 0, body))];
    });
    completeMore(sim, load, 40);
    expect(forged).toBeGreaterThan(0);
    sim.settle();
  });

  test.each([
    ['too few signers', (own) => [own]],
    ['a repeated signer', (own) => [own, own, own]],
    ['false signatures', (own) => [own, { ...own, signer: 0 }, { ...own, signer: 2 }]],
  ])('a certificate with %s is refused', (_, signaturesFrom) => {
    const { sim, load } = underLoad(FLAT);
    tamper(sim, 'east-2', (send, keys) => {
      if (kindOf(send.message) !== 'commit') return undefined;
      const vote = {
        view: 0,
        slot: send.message.message.statement.slot + 1,
        cut: { eligible: [0, 0, 0, 0], time: 0 },
      };
      const own = { signer: 1, proof: keys.sign(encode(statement, { type: 'commit', ...vote })) };
      return [
        send,
        prime([3], { type: 'decided', certificate: { ...vote, signatures: signaturesFrom(own) } }),
      ];
    });
    completeMore(sim, load, 20);
    expect(evidenceAgainst(sim, 'east-2')).toContain('sent a false commit certificate');
    sim.settle();
  });

  test('a forgery sent first does not get the real message marked as seen', () => {
    const { sim, load } = underLoad(FLAT);
    tamper(sim, 'east-2', (send, keys) => {
      if (kindOf(send.message) !== 'commit') return undefined;
      const slot = send.message.message.statement.slot + 1;
      const vote = { view: 0, slot, cut: { eligible: [0, 0, 0, 0], time: 0 } };
      const votes = [0, 2, 3].flatMap((signer) =>
        ['prepare', 'commit'].map((type) => signed(keys, signer, { type, ...vote })),
      );
      const proposal = signed(keys, 0, { type: 'proposal', view: 0, slot, matrix: [] });
      return [...votes, proposal].map((forgery) => prime(send.to, forgery));
    });
    completeMore(sim, load, 40);
    expect(highestView(sim)).toBe(0);
    sim.settle();
  });

  test('a server cannot introduce a request that its client did not sign', () => {
    const { sim, load } = underLoad(FLAT, { mix: 'writes' });
    for (const id of ['east-2']) {
      tamper(sim, id, ({ to, message }) => {
        if (kindOf(message) !== 'request') return undefined;
        const altered = Buffer.from(
          message.message.payload.toString('latin1').replace('.....', 'EVIL.'),
          'latin1',
        );
        return [prime(to, { ...message.message, payload: altered })];
      });
    }
    const client = sim.load({ clients: 8, mix: 'writes' });
    completeMore(sim, client, 60);
    expect(evidenceAgainst(sim, 'east-2')).toContain('sent a request with a malformed or forged event');
    expect(load.failed).toBe(0);
    sim.settle();
  });

  test('a compromised site cannot introduce a request that its client did not sign', () => {
    const sim = new Simulation(PRIME).ready();
    const client = sim.client({ site: 'west' });
    sim.wait(client.put('owner', 'client'));
    // Every server of the site takes any signature for good, and one alters what the client sends.
    for (const server of sim.servers.filter(({ site }) => site === 'west')) {
      server.faulty = true;
      server.wrap((replica, options) => {
        options.keys.verifyClient = () => true;
        const clientMessage = replica.clientMessage.bind(replica);
        replica.clientMessage = (connection, message) => {
          const forge = (bytes) =>
            Buffer.from(bytes.toString('latin1').replace('honest', 'forged'), 'latin1');
          clientMessage(
            connection,
            message.type === 'submit' ? { ...message, signed: forge(message.signed) } : message,
          );
        };
        return replica;
      });
    }
    sim.wait(client.put('owner', 'honest'));
    expect(sim.wait(sim.client().get('owner')).value).toBe('honest');
    expect(evidenceAgainst(sim, 'west')).toContain('sent a request with a malformed or forged event');
  });
});
