// What replicated code does with a logged block is part of the stored format: a server that replayed an old
// block in a new way would part from peers whose checkpoints lie after it. So each change of behaviour
// belongs to a numbered set of rules, and the order itself says where each set begins.

/** The rules of stored format 1. Every log begins under them. */
export const FIRST_RULES = 1;
/** The rules that this release moves a cluster to. */
export const LATEST_RULES = 2;

/** Refuses what a later release has stored. */
export function checkStoredFormat(what: string, version: number): void {
  if (version >= FIRST_RULES && version <= LATEST_RULES) return;
  throw new Error(`${what} has format ${version}, and this release reads up to ${LATEST_RULES}. Upgrade it.`);
}

/** The host of a protocol that may be replicated. A host without `rules` follows the latest rules. */
export interface RulesHost {
  rules?(): number;
}

export function followsFirstRules(host: RulesHost): boolean {
  return host.rules?.() === FIRST_RULES;
}
