import { OutageModel } from './outage-model.js';
import { OverloadModel } from './overload-model.js';
import { OUTAGE, OVERLOAD } from './parameters.js';

/** `columns` name figures of figures.js, and `phases` label the picture. */
export const TRIALS = {
  outage: {
    Model: OutageModel,
    parameters: OUTAGE,
    duration: OUTAGE.duration,
    troubleAt: OUTAGE.hangsAt,
    returnsAt: OUTAGE.returnsAt,
    phases: [
      [0, 'healthy'],
      [OUTAGE.hangsAt, 'hangs'],
      [OUTAGE.goesDownAt, 'down'],
      [OUTAGE.returnsAt, 'back, but cold'],
    ],
    columns: [
      'usefulWork',
      'wastedCalls',
      'whileDown',
      'onceTripped',
      'secondsLost',
      'peakOnRecovery',
      'relapses',
      'fullServiceAfter',
      'refusedWhileClosed',
    ],
  },
  overload: {
    Model: OverloadModel,
    parameters: OVERLOAD,
    duration: OVERLOAD.duration,
    troubleAt: OVERLOAD.cutAt,
    returnsAt: OVERLOAD.restoredAt,
    phases: [
      [0, 'healthy'],
      [OVERLOAD.cutAt, `room for ${OVERLOAD.cutCapacity} calls a second, behind a queue`],
      [OVERLOAD.restoredAt, 'healthy again'],
    ],
    columns: [
      'usefulWork',
      'wastedCalls',
      'secondsLost',
      'successLatency',
      'fullServiceAfter',
      'refusedWhileClosed',
    ],
  },
};
