// Judges a pasted receipt with `redoubt-bft/verify`, which is loaded on first use. All that it returns is text.

const VERIFIER = '/dashboard/modules/redoubt-bft/verify/index.js';

/** Invisible characters are spelled out, so that a key cannot pass for another, or reorder what follows it. */
function visibleJson(value) {
  const spell = (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value).replace(/[\p{C}\p{Zl}\p{Zp}]/gu, (found) =>
    found.split('').map(spell).join(''),
  );
}

/** The gateway's whole response to a write will do as well. The verifier refuses what is not JSON. */
function receiptIn(text) {
  try {
    return JSON.parse(text.trim()).receipt ?? text;
  } catch {
    return text;
  }
}

export async function judgeReceipt(text, fetchCluster) {
  const facts = [];
  try {
    const [{ verifyReceipt }, cluster] = await Promise.all([import(VERIFIER), fetchCluster()]);
    facts.push(['Cluster', `${cluster.topology.name}, with id ${cluster.clusterId}`]);
    const { client, revision, operation, result, seals } = verifyReceipt(receiptIn(text), cluster);
    facts.push(
      ['Client', client],
      ['Revision', String(revision)],
      ['Write', visibleJson(operation)],
      ['Result', visibleJson(result)],
    );
    return { tone: 'valid', verdict: `Valid: signed by ${seals.map(({ site }) => site).join(', ')}.`, facts };
  } catch (error) {
    if (error.code === 'BAD_RECEIPT') return { tone: 'caught', verdict: error.message, facts };
    return { tone: 'unconfirmed', verdict: `The receipt could not be checked. ${error.message}`, facts };
  }
}
