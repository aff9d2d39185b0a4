import type { Frame } from '../frame.js';
import { listen } from './api.js';
import { CircuitList } from './circuit-list.js';
import { find, setHidden, setState, setText } from './dom.js';
import { showTransitions } from './transitions.js';
import { clock, summaryLine } from './words.js';

const list = new CircuitList();
let receivedAt: number | undefined;
let isLive = false;

function showPill(selector: string, text: string, isWell: boolean): void {
  const pill = find(selector);
  setText(pill, text);
  setState(pill, isWell ? 'closed' : 'open');
  setHidden(pill, text === '');
}

function showConnection(live: boolean): void {
  isLive = live;
  const since =
    receivedAt === undefined ? '' : ` What you see is from ${clock.format(receivedAt)}.`;
  showPill('#connection', live ? 'Live' : 'Disconnected', live);
  setText(find('#lost'), live ? '' : `Connection lost.${since} Trying again…`);
  setHidden(find('#lost'), live);
  document.body.classList.toggle('stale', !live);
}

function show(frame: Frame): void {
  const { circuits } = frame;
  receivedAt = Date.now();
  list.update(frame);
  showTransitions(frame.transitions);
  showConnection(true);
  setText(find('#summary'), summaryLine(circuits));
  const stores = circuits.flatMap(({ store }) => store ?? []);
  const worst = stores.find((status) => status !== 'connected') ?? stores.at(0);
  showPill('#store', worst ? `Store ${worst}` : '', worst === 'connected');
  const open = circuits.filter(({ state }) => state === 'open').length;
  document.title = open > 0 ? `(${open} open) Circuits` : 'Circuits';
}

listen(show, () => {
  showConnection(false);
  showPill('#store', '', false);
});
setInterval(() => {
  if (isLive && receivedAt !== undefined) list.countDown(Date.now() - receivedAt);
}, 250);
