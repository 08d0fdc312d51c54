// The rules that say what a mutant is. They read compiled JavaScript, and nothing is picked by hand.
import { parseAst } from 'vite';

const EXITS = new Set(['ReturnStatement', 'ContinueStatement', 'BreakStatement', 'ThrowStatement']);
const REPORTS = /^(catch|caught|reportFaulty|chargeExcess|chargeExcess|blame)$/;
const ASSERTS = /^expectIntact$/;
const PROOFS =
  /^(verify\w*|validate|is(Authentic|Certified|SignedBy|Sealed|Signature|Genuine|OurSeal|Valid\w*)|check(Share|Request)|acceptMatrix)$/;
const DIGESTS = /\b(sha256|crc32|openLetterProof)\(|[rR]oot$/;
const QUORUMS =
  /(^|\.)(oneCorrect|intersecting|mostlyCorrect|majority)$|^(config|wide)\.vouchers$| - .*\bfaulty$/;
const SAVES = /^(save\w*|promise|checkpoint|f(data)?sync(Sync)?|sync([A-Z]\w*)?)$/;
const SYNC_MARKS = /^(needsSync|\w+IsUnsaved)$/;

function nameOf(node) {
  if (node.type === 'ChainExpression') return nameOf(node.expression);
  return (node.type === 'MemberExpression' ? node.property.name : node.name) ?? '';
}

function isCallOf(pattern, node) {
  if (node?.type === 'ChainExpression') return isCallOf(pattern, node.expression);
  return node?.type === 'CallExpression' && pattern.test(nameOf(node.callee));
}

function refuses(branch) {
  const statements = branch?.type === 'BlockStatement' ? branch.body : [branch];
  return statements.some((each) => EXITS.has(each?.type) || isCallOf(REPORTS, each?.expression));
}

/** The parts of a condition of which any one makes it `refusing`, each with the value that does not. */
function* alternatives(node, refusing) {
  if (node.type === 'UnaryExpression' && node.operator === '!') yield* alternatives(node.argument, !refusing);
  else if (node.type === 'LogicalExpression' && node.operator === (refusing ? '||' : '&&')) {
    yield* alternatives(node.left, refusing);
    yield* alternatives(node.right, refusing);
  } else yield { node, becomes: !refusing };
}

function* switchedOff(condition, refusing) {
  const parts = [...alternatives(condition, refusing)];
  if (parts.length > 1) yield { kind: 'guard', node: condition, becomes: !refusing };
  for (const part of parts) yield { kind: 'guard', ...part };
}

function* guards(node) {
  if (isCallOf(ASSERTS, node) && node.arguments) yield* switchedOff(node.arguments[0], false);
  if (node.type !== 'IfStatement') return;
  if (refuses(node.consequent)) yield* switchedOff(node.test, true);
  else if (refuses(node.alternate)) yield* switchedOff(node.test, false);
}

function* proofs(node, textOf) {
  if (node.type === 'CallExpression' && isCallOf(PROOFS, node)) yield { kind: 'proof', node, becomes: true };
  if (node.type !== 'BinaryExpression' || !['===', '!=='].includes(node.operator)) return;
  const sides = [node.left, node.right].map(textOf);
  if (!sides.some((side) => DIGESTS.test(side))) return;
  const passes = (node.operator === '===') !== sides.includes('undefined');
  yield { kind: 'proof', node, becomes: passes };
}

/** Whether a name stands for its value here, and is not being declared, assigned or used as a key. */
function isRead(node, parent) {
  const isAssigned = parent.type === 'AssignmentExpression' && parent.left === node;
  const isName = [parent.id, parent.key, parent.property, ...(parent.params ?? [])].includes(node);
  return !isAssigned && !isName && !parent.shorthand;
}

function* quorums(node, textOf, parent) {
  const isNamed = ['Identifier', 'MemberExpression'].includes(node.type) && QUORUMS.test(textOf(node));
  const isAllButFaulty =
    node.type === 'BinaryExpression' && node.operator === '-' && nameOf(node.right) === 'faulty';
  if (isAllButFaulty || (isNamed && isRead(node, parent)))
    yield { kind: 'quorum', node, becomes: 'one less' };
}

function* syncs(node, textOf) {
  const action = node.type === 'ExpressionStatement' ? node.expression : undefined;
  const isMark =
    action?.type === 'AssignmentExpression' &&
    SYNC_MARKS.test(nameOf(action.left)) &&
    action.right.value === true;
  if (isMark || isCallOf(SAVES, action)) yield { kind: 'sync', node: action, becomes: 'nothing' };
  if (node.type === 'CallExpression' && isCallOf(/NeedsSync$/, node))
    yield { kind: 'sync', node, becomes: false };
  if (node.type === 'MemberExpression' && /\.O_D?SYNC$/.test(textOf(node)))
    yield { kind: 'sync', node, becomes: 0 };
  if (node.type === 'Property' && /Sync$/.test(node.key.name) && typeof node.value.value === 'boolean')
    yield { kind: 'sync', node: node.value, becomes: !node.value.value, text: textOf(node) };
}

/** The outermost function, method or constant that holds a node. Classes and files get renamed more often. */
function ownerAt(node, parent, owner) {
  if (node.type === 'MethodDefinition' || node.type === 'PropertyDefinition')
    return { node, name: node.key.name };
  const isNamed = node.type === 'FunctionDeclaration' || node.type === 'VariableDeclarator';
  return owner ?? (isNamed && parent ? { node, name: node.id.name } : undefined);
}

function* walk(node, parent, outer) {
  const owner = ownerAt(node, parent, outer);
  yield { node, parent, owner };
  for (const child of Object.values(node).flat()) {
    if (typeof child?.type === 'string' && child.type !== 'ImportDeclaration')
      yield* walk(child, node, owner);
  }
}

/** A module's mutants, and the bodies of those loops that a mutant could make endless. */
export function survey(code) {
  const textOf = ({ start, end }) => code.slice(start, end).replace(/\s+/g, ' ');
  const mutants = new Map();
  const loops = [];
  for (const { node, parent, owner } of walk(parseAst(code))) {
    if (!owner) continue;
    if (/^(While|DoWhile|For)Statement$/.test(node.type)) loops.push(node.body);
    for (const rule of [guards, proofs, quorums, syncs]) {
      for (const { node: target, kind, becomes, text = textOf(target) } of rule(node, textOf, parent)) {
        const { start, end } = target;
        const name = `${owner.name}: ${text} -> ${becomes}`;
        mutants.set(`${start} ${end} ${becomes}`, {
          name,
          kind,
          becomes,
          start,
          end,
          code: textOf(owner.node),
        });
      }
    }
  }
  return { mutants: [...mutants.values()].sort((left, right) => left.start - right.start), loops };
}
