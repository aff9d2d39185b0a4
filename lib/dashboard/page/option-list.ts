import type { OptionTexts } from '../frame.js';
import { find, fromTemplate, setText } from './dom.js';

function rowOf([name, text]: [string, string]): HTMLElement {
  const row = fromTemplate('#option');
  setText(find('.quiet', row), name);
  setText(find('.value', row), text);
  return row;
}

/** A card's options in force. They take no elements until someone unfolds them. */
export class OptionList {
  private common: OptionTexts = {};
  private own: OptionTexts | undefined;
  private shown = '';

  constructor(private readonly details: HTMLDetailsElement) {
    details.addEventListener('toggle', this.show.bind(this));
  }

  update(common: OptionTexts, own: OptionTexts | undefined): void {
    this.common = common;
    this.own = own;
    this.show();
  }

  private show(): void {
    if (!this.details.open) return;
    const entries = Object.entries({ ...this.common, ...this.own })
      .filter(([, text]) => text !== '')
      .sort(([a], [b]) => a.localeCompare(b, 'en'));
    // Unchanged rows are left alone, which keeps a selection.
    const text = JSON.stringify(entries);
    if (text === this.shown) return;
    this.shown = text;
    find('ul', this.details).replaceChildren(...entries.map(rowOf));
  }
}
