// Gives each codec a `samples()`, which between them hold every variant, and every optional field both
// present and absent. Neighbouring fields get different values, so that swapping two changes the bytes.

let counter = 0;

function sampled(codec, samples) {
  return Object.assign(codec, { samples });
}

function zip(fields) {
  const columns = Object.entries(fields).map(([name, codec]) => [name, codec.samples()]);
  const length = Math.max(1, ...columns.map(([, values]) => values.length));
  return Array.from({ length }, (_, row) =>
    Object.fromEntries(columns.map(([name, values]) => [name, values[row % values.length]])),
  );
}

/** Takes the schema module's exports, and returns what is to replace its functions. */
export function withSamples(schema) {
  const next = () => (counter = (counter + 37) % 1009);
  sampled(schema.uint, () => [next()]);
  sampled(schema.bool, () => {
    const pattern = (next() % 6) + 1;
    return [1, 2, 4].map((bit) => (pattern & bit) !== 0);
  });
  sampled(schema.digest, () => [`digest ${next()}`.padEnd(32, '.')]);
  const samplers = {
    bytes: () => [Buffer.of(255, next())],
    byteString: () => [`\xff${next()}`],
    text: () => [`ü${next()}`],
    constant: (value) => [value],
    oneOf: (...names) => names,
    optional: (item) => [...item.samples(), undefined],
    list: (item) => [item.samples(), []],
    struct: zip,
    union: (variants) =>
      Object.entries(variants).flatMap(([type, fields]) => zip(fields).map((value) => ({ type, ...value }))),
  };
  const wrap =
    (name) =>
    (...parameters) =>
      sampled(schema[name](...parameters), () => samplers[name](...parameters));
  return Object.fromEntries(Object.keys(samplers).map((name) => [name, wrap(name)]));
}
