// One feeder bay of a substation: a breaker, a disconnector in series with it, and an earthing switch.
// The interlocks run inside the replicated order, so neither a hurried operator nor a compromised server
// can get round them.

const SWITCHES = ['breaker', 'disconnector', 'earth'];
/** A breaker's spring needs this long to recharge after it has moved. */
const RECLOSE_DELAY_MS = 15_000;

function stateOf(store, name) {
  return store.get(name) ?? { closed: false };
}

/** Why the switch must not move, if it must not. */
function interlock(store, name, closing, timeMs) {
  const isClosed = (other) => stateOf(store, other).closed;
  if (name === 'disconnector' && isClosed('breaker')) return 'a disconnector cannot switch under load';
  if (name === 'disconnector' && closing && isClosed('earth')) return 'the feeder is earthed';
  if (name === 'earth' && closing && isClosed('disconnector')) return 'the feeder may be live';
  const { movedAtMs } = stateOf(store, name);
  const isRecharging = movedAtMs !== undefined && timeMs - movedAtMs < RECLOSE_DELAY_MS;
  if (name === 'breaker' && closing && isRecharging) return 'its spring is recharging';
  return undefined;
}

/** Takes `{ close: NAME }` or `{ open: NAME }`. */
export function apply(store, operation, { caller, timeMs }) {
  const closing = operation?.close !== undefined;
  const name = operation?.close ?? operation?.open;
  if (!SWITCHES.includes(name)) throw new Error(`Say "open" or "close" with one of ${SWITCHES.join(', ')}.`);
  if (stateOf(store, name).closed === closing) return { moved: false };
  const reason = interlock(store, name, closing, timeMs);
  if (reason) throw new Error(`Interlock on ${name}: ${reason}.`);
  store.put(name, { closed: closing, movedBy: caller, movedAtMs: timeMs });
  return { moved: true };
}

/** Gives the state of every switch. */
export function query(store) {
  return Object.fromEntries(SWITCHES.map((name) => [name, stateOf(store, name)]));
}
