import type { Condition } from '../condition.js';

// Users' text reaches the page only through `setText` and attributes, never as markup.

export function find(selector: string, within: ParentNode = document): HTMLElement {
  const element = within.querySelector<HTMLElement>(selector);
  if (element === null) throw new Error(`The page has no ${selector}`);
  return element;
}

export function fromTemplate(selector: string): HTMLElement {
  return find('*', (find(selector) as HTMLTemplateElement).content).cloneNode(true) as HTMLElement;
}

/** Leaves unchanged text alone, which keeps selections and spares layout. */
export function setText(element: HTMLElement, text: string): void {
  if (element.textContent !== text) element.textContent = text;
}

export function setHidden(element: HTMLElement, hidden: boolean): void {
  if (element.hidden !== hidden) element.hidden = hidden;
}

export function setCondition(element: HTMLElement, condition: Condition): void {
  if (element.dataset.condition !== condition) element.dataset.condition = condition;
}

/** Puts the children in order with few moves, and keeps the keyboard's focus through them. */
export function arrange(parent: HTMLElement, children: readonly HTMLElement[]): void {
  const focused = document.activeElement;
  const wanted = new Set<Element>(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
  if (focused instanceof HTMLElement && focused !== document.activeElement) {
    focused.focus({ preventScroll: true });
  }
}
