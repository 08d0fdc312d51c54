// Decides whether a history could have come from one copy of the store, acting on each call at some
// instant between its start and its finish. Keys are independent, so each is searched alone, and each
// starts absent.
import { at } from '../base/at.js';
import type { Action, Call } from './history.js';

export type Verdict = { linearizable: true } | { linearizable: false; key: string; reason: string };

/** A search that backtracks this often for one key gives up, and the history counts as unproven. */
const MAX_EXTRA_STATES = 500_000;

interface Register {
  value: string | undefined;
  /** The latest revision known to have been made. */
  revision: number;
  /** Whether `value` is known to have been written at exactly that revision. */
  exact: boolean;
}

/** A way of ordering some of the calls. The rest are `open`, or start at `next`. */
interface State {
  open: number[];
  next: number;
  register: Register;
}

/** The register after this call, or undefined if it could not have given the call's answer. */
function apply(register: Register, { action, answer }: Call): Register | undefined {
  const { revision } = register;
  switch (action.type) {
    case 'get':
      if (answer?.value !== register.value) return undefined;
      if (answer?.revision === undefined) return register;
      return (register.exact ? answer.revision === revision : answer.revision >= revision)
        ? register
        : undefined;
    case 'put':
      if (answer?.revision === undefined) return { value: action.value, revision, exact: false };
      if (answer.revision <= revision) return undefined;
      return { value: action.value, revision: answer.revision, exact: true };
    case 'delete':
      return { value: undefined, revision, exact: false };
    case 'add': {
      const value = String(Number(register.value ?? 0) + action.amount);
      return answer && answer.value !== value ? undefined : { value, revision, exact: false };
    }
  }
}

/** Drops the unanswered calls that can explain nothing: reads, and writes that nobody saw. */
function relevant(calls: Call[]): Call[] {
  const hasSums = calls.some(({ action }) => action.type === 'add');
  const seen = new Set(calls.map(({ answer }) => answer?.value));
  return calls.filter(({ action, answer }) => {
    if (answer) return true;
    if (action.type === 'put') return hasSums || seen.has(action.value);
    return action.type !== 'get';
  });
}

/** Opens every call that started before the first open one finished: any of them may be next. */
function admit(calls: Call[], state: State): void {
  let horizon = Number.POSITIVE_INFINITY;
  for (const index of state.open) horizon = Math.min(horizon, at(calls, index).finished);
  for (let call = calls[state.next]; call && call.started < horizon; call = calls[state.next]) {
    horizon = Math.min(horizon, call.finished);
    state.open.push(state.next++);
  }
}

function effectOf(action: Action): string {
  if (action.type === 'add') return `add ${action.amount}`;
  return action.type === 'put' ? `put ${action.value}` : action.type;
}

/** The states that can follow, with the likeliest last. */
function successors(calls: Call[], state: State): State[] {
  const after = (index: number, register: Register): State => ({
    open: state.open.filter((other) => other !== index),
    next: state.next,
    register,
  });
  let firstRevision = Number.POSITIVE_INFINITY;
  for (const index of state.open) {
    const call = at(calls, index);
    // A read changes nothing, so taking one as soon as it fits loses no ordering.
    if (call.action.type === 'get' && apply(state.register, call)) return [after(index, state.register)];
    if (call.action.type === 'put')
      firstRevision = Math.min(firstRevision, call.answer?.revision ?? firstRevision);
  }
  const answered: State[] = [];
  const unanswered = new Map<string, State>();
  for (const index of state.open) {
    const call = at(calls, index);
    if (call.action.type === 'put' && (call.answer?.revision ?? 0) > firstRevision) continue;
    const register = apply(state.register, call);
    if (!register) continue;
    if (call.answer) answered.push(after(index, register));
    // Unanswered calls with one effect are interchangeable, so one of them stands for all.
    else if (!unanswered.has(effectOf(call.action)))
      unanswered.set(effectOf(call.action), after(index, register));
  }
  return [...unanswered.values(), ...answered.reverse()];
}

function explain(calls: Call[], stuck: State): string {
  const waiting = stuck.open.map((index) => at(calls, index)).filter((call) => call.answer);
  const described = waiting
    .slice(0, 5)
    .map(
      ({ action, answer }) =>
        `${effectOf(action).slice(0, 40)} -> ${answer?.value?.slice(0, 40) ?? 'nothing'}`,
    );
  const value = stuck.register.value?.slice(0, 40) ?? 'nothing';
  return `while it holds ${value}, no order explains: ${described.join('; ')}`;
}

/** Why these calls on one key have no order, or undefined if they have one. */
function search(calls: Call[]): string | undefined {
  const start: State = { open: [], next: 0, register: { value: undefined, revision: 0, exact: false } };
  const stack = [start];
  const visited = new Set<string>();
  const depth = (state: State): number => state.next - state.open.length;
  let furthest = start;
  for (let state = stack.pop(); state; state = stack.pop()) {
    admit(calls, state);
    if (state.open.every((index) => !at(calls, index).answer)) return undefined;
    const { value, revision, exact } = state.register;
    const name = `${state.next}|${state.open.join()}|${revision}|${exact}|${JSON.stringify(value)}`;
    if (visited.has(name)) continue;
    visited.add(name);
    if (visited.size > calls.length + MAX_EXTRA_STATES) return 'the search for an order gave up';
    if (depth(state) > depth(furthest)) furthest = state;
    stack.push(...successors(calls, state));
  }
  return explain(calls, furthest);
}

export function checkLinearizable(calls: readonly Call[]): Verdict {
  const byKey = new Map<string, Call[]>();
  for (const call of calls) {
    const others = byKey.get(call.action.key);
    if (others) others.push(call);
    else byKey.set(call.action.key, [call]);
  }
  for (const [key, keyCalls] of byKey) {
    const reason = search(relevant(keyCalls).sort((left, right) => left.started - right.started));
    if (reason) return { linearizable: false, key, reason };
  }
  return { linearizable: true };
}
