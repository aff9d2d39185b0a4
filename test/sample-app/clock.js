// Loaded before the sample application. Its requests stay inside its process, where each takes a
// number of turns of the event loop, so time that is counted in turns is the same on any machine.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { useVirtualTimers } from '../support/virtual-timers.js';

const TURNS_PER_STEP = 10;
const { setTimeout: realTimeout } = globalThis;
const { pass } = useVirtualTimers();

async function settle() {
  for (let turn = 0; turn < TURNS_PER_STEP; turn++) await nextTurn();
}

function run() {
  realTimeout(() => pass(1, settle).then(run), 1).unref();
}

// A test that has a channel to this process says when time passes.
if (process.send) {
  process.on('message', (milliseconds) =>
    pass(milliseconds, settle).then(() => process.send(true)),
  );
  process.on('disconnect', () => process.exit());
} else run();
