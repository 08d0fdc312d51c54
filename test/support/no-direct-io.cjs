// Preloaded into a process, it stands in for a file system that refuses direct transfers.
const fs = require('node:fs');

const { openSync } = fs;
fs.openSync = (path, flags, mode) => {
  if (flags & fs.constants.O_DIRECT) throw Object.assign(new Error('EINVAL'), { code: 'EINVAL' });
  return openSync(path, flags, mode);
};
require('node:module').syncBuiltinESMExports();
