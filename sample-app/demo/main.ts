import { readFlags, USAGE } from './flags.js';
import { playOutage } from './outage.js';

try {
  const flags = readFlags();
  if (flags === 'help') console.log(USAGE);
  else await playOutage(flags.options, flags.summary);
} catch (error) {
  console.error(`${error instanceof Error ? error.message : String(error)}\n\n${USAGE}`);
  process.exit(1);
}
