import { rankOf } from '../condition.js';
import type { Frame } from '../frame.js';
import { Card } from './card.js';
import { arrange, find, setHidden, setText } from './dom.js';
import { unlistedKeys } from './words.js';

const names = new Intl.Collator('en', { numeric: true });

function emptyLine(cards: readonly Card[]): string {
  if (cards.length === 0) return 'This application has no circuits.';
  return cards.some(({ view }) => unlistedKeys(view) > 0)
    ? 'Nothing listed matches the filter, but some keys in trouble are not listed.'
    : 'No circuit matches the filter.';
}

/** The cards, sorted and filtered. Only those on the screen are drawn. */
export class CircuitList {
  private cards = new Map<string, Card>();
  private readonly byElement = new WeakMap<Element, Card>();
  private readonly filter = find('#filter') as HTMLInputElement;
  private readonly watcher = new IntersectionObserver((entries) => {
    for (const { target, isIntersecting } of entries) {
      const card = this.byElement.get(target);
      if (card) card.onScreen = isIntersecting;
      card?.draw();
    }
  });

  constructor() {
    this.filter.addEventListener('input', this.applyFilter.bind(this));
    document.addEventListener('keydown', (event) => {
      if (event.key !== '/' || event.target === this.filter) return;
      event.preventDefault();
      this.filter.focus();
    });
  }

  update(frame: Frame): void {
    const { circuits, history } = frame;
    const stretches = new Map(history.circuits.map((stretch) => [stretch.name, stretch]));
    this.cards = new Map(
      circuits.map((view) => {
        const card = this.cards.get(view.name) ?? this.watch(new Card(view, frame));
        card.charts.record(history.seconds, stretches.get(view.name) ?? {}, frame);
        card.update(view, frame);
        return [view.name, card];
      }),
    );
    const sorted = [...this.cards.values()].sort(
      ({ view: a }, { view: b }) =>
        rankOf(a.condition) - rankOf(b.condition) || names.compare(a.name, b.name),
    );
    arrange(
      find('#circuits'),
      sorted.map(({ element }) => element),
    );
    this.applyFilter();
  }

  countDown(elapsed: number): void {
    for (const card of this.cards.values()) if (card.onScreen) card.countDown(elapsed);
  }

  private watch(card: Card): Card {
    this.byElement.set(card.element, card);
    this.watcher.observe(card.element);
    return card;
  }

  private applyFilter(): void {
    const filter = this.filter.value.trim().toLowerCase();
    const cards = [...this.cards.values()];
    for (const card of cards) setHidden(card.element, !card.matches(filter));
    const empty = find('#empty');
    setText(empty, emptyLine(cards));
    setHidden(
      empty,
      cards.some(({ element }) => !element.hidden),
    );
  }
}
