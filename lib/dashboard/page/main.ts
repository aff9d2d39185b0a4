import type { Frame } from '../frame.js';
import { listen } from './api.js';
import { CircuitList } from './circuit-list.js';
import { find, fromTemplate, setCondition, setHidden, setText } from './dom.js';
import { clock } from './format.js';
import { showIncidents } from './incidents.js';
import { instanceLine, summary } from './words.js';

const list = new CircuitList();
let receivedAt: number | undefined;
let isLive = false;

function showPill(selector: string, text: string, isWell: boolean): void {
  const pill = find(selector);
  setText(pill, text);
  setCondition(pill, isWell ? 'healthy' : 'down');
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

function showSummary({ circuits }: Frame): void {
  const counts = summary(circuits);
  find('#summary').replaceChildren(
    ...counts.map(([condition, text]) => {
      const count = fromTemplate('#count');
      setCondition(count, condition);
      setText(count, text);
      return count;
    }),
  );
  const worst = counts.find(([condition]) => condition !== 'healthy');
  document.title = worst ? `(${worst[1]}) Circuits` : 'Circuits';
}

function show(frame: Frame): void {
  const { circuits } = frame;
  receivedAt = Date.now();
  list.update(frame);
  showIncidents(frame);
  showConnection(true);
  showSummary(frame);
  setText(find('#instance'), instanceLine(frame));
  const stores = circuits.flatMap(({ store }) => store ?? []);
  const worst = stores.find((status) => status !== 'connected') ?? stores.at(0);
  showPill('#store', worst ? `Store ${worst}` : '', worst === 'connected');
}

listen(show, () => {
  showConnection(false);
  showPill('#store', '', false);
});
setInterval(() => {
  if (isLive && receivedAt !== undefined) list.countDown(Date.now() - receivedAt);
}, 250);
