// What instrumented code calls. One mutant at most is on. While none is, it notes which ones would have
// changed a value. Other threads and processes learn both things from the environment.
import { appendFileSync } from 'node:fs';

export const state = {
  active: Number(process.env.MUTANT ?? -1),
  fired: new Set(),
  /** Where to note them, if the tests run in another thread or process. */
  firedFile: process.env.MUTANTS_FIRED,
  steps: 0,
  maxSteps: Number.POSITIVE_INFINITY,
};

function fire(index) {
  if (state.active >= 0 || state.fired.has(index)) return;
  state.fired.add(index);
  if (state.firedFile) appendFileSync(state.firedFile, `${index}\n`);
}

/** Counting steps ends a runaway at the same point on any machine. */
export function step() {
  if (++state.steps > state.maxSteps) throw new Error('The mutant ran away');
}

export function isOn(index) {
  step();
  return index === state.active;
}

export function condition(index, mutated, value) {
  if (Boolean(value) !== mutated) fire(index);
  return value;
}

export function reached(index, value) {
  fire(index);
  return value;
}
