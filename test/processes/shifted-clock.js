// Loaded ahead of a server: each SIGUSR2 moves its wall clock, an hour on and then two hours back.
const HOUR_MS = 3_600_000;
const SystemDate = Date;
let shiftMs = 0;

globalThis.Date = class extends SystemDate {
  constructor(...parts) {
    super(...(parts.length > 0 ? parts : [SystemDate.now() + shiftMs]));
  }

  static now() {
    return SystemDate.now() + shiftMs;
  }
};

process.on('SIGUSR2', () => {
  shiftMs = shiftMs > 0 ? -HOUR_MS : HOUR_MS;
  process.stderr.write(`The wall clock is shifted by ${shiftMs} ms\n`);
});
