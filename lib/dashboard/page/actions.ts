import type { CircuitView } from '../frame.js';
import { post } from './api.js';
import { find, setHidden, setText } from './dom.js';

const ACTIONS: Record<string, { verb: string; consequence: string }> = {
  'force-open': {
    verb: 'Force open',
    consequence: 'Every call is refused until someone resets it.',
  },
  'force-closed': {
    verb: 'Force closed',
    consequence: 'It stays closed, whatever fails, until someone resets it.',
  },
  reset: { verb: 'Reset', consequence: 'It closes at once, with clean counts and no ramp-up.' },
};

const dialog = find('#confirm') as HTMLDialogElement;
const proceed = find('#proceed');
const problem = find('#problem');

find('#cancel').addEventListener('click', () => {
  dialog.close();
});

function scopeOf(store: CircuitView['store']): string {
  if (store === undefined) return 'This applies to this instance only.';
  return store === 'connected'
    ? 'This applies to every instance that shares it.'
    : 'This applies to this instance only, until its store is connected.';
}

/** Asks first, then acts, and says so if the action failed. */
export function offerAction(
  action: string,
  { name, store }: CircuitView,
  key: string | undefined,
): void {
  const { verb, consequence } = ACTIONS[action];
  const subject = key === undefined ? `“${name}”` : `key “${key}” of “${name}”`;
  setText(find('#question'), `${verb} ${subject}?`);
  setText(find('#consequence'), `${consequence} ${scopeOf(store)}`);
  setText(proceed, verb);
  setHidden(problem, true);
  proceed.onclick = (): void => {
    dialog.close();
    post(action, name, key).catch((error: unknown) => {
      setText(
        problem,
        `${verb} ${subject} failed: ${error instanceof Error ? error.message : 'no answer'}.`,
      );
      setHidden(problem, false);
    });
  };
  dialog.showModal();
}
