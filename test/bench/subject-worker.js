import { serveWorker } from '../support/worker.js';
import { SUBJECTS } from './subjects.js';

let round;

serveWorker({
  setUp: async (subject, options) => void (round = await SUBJECTS[subject](options)),
  round: () => round(),
});
