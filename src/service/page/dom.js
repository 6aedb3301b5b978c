// Makes the page's elements. A text only ever becomes a text node, so what users have written stays text.

/**
 * @template {HTMLElement} T
 * @param {string} id
 * @param {new () => T} kind
 * @returns {T}
 */
export function find(id, kind) {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page has no ${id}`);
  return found;
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {string} classes
 * @param {...(Node | string)} children
 * @returns {HTMLElementTagNameMap[K]}
 */
export function make(tag, classes, ...children) {
  const element = document.createElement(tag);
  if (classes) element.className = classes;
  element.append(...children);
  return element;
}

/** A button shows at most this many characters of its atom. */
const LONGEST = 300;

/**
 * A button that asks why an atom holds.
 * @param {string} atom
 */
export function atomButton(atom) {
  const button = make("button", "atom", atom.length > LONGEST ? `${atom.slice(0, LONGEST)}…` : atom);
  button.type = "button";
  button.dataset.atom = atom;
  return button;
}

/**
 * A line for an atom that begins or ceases to hold.
 * @param {string} atom
 * @param {boolean} holds
 */
export function turnLine(atom, holds) {
  return make("li", "", make("span", holds ? "sign good" : "sign bad", holds ? "+" : "−"), atomButton(atom));
}

/**
 * Gives an element these children, and moves none that is in its place. So the focus and a click survive.
 * @param {Element} parent
 * @param {Element[]} children
 */
export function arrange(parent, children) {
  const wanted = new Set(children);
  for (const child of [...parent.children]) if (!wanted.has(child)) child.remove();
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
}

/** Keeps the elements of a list from one drawing to the next. */
export class Kept {
  /** @type {Map<string, HTMLElement>} */
  #elements = new Map();

  /**
   * @template T
   * @param {T[]} items
   * @param {(item: T) => string} keyOf
   * @param {(item: T) => HTMLElement} create
   */
  of(items, keyOf, create) {
    const earlier = this.#elements;
    this.#elements = new Map(items.map((item) => [keyOf(item), earlier.get(keyOf(item)) ?? create(item)]));
    return [...this.#elements.values()];
  }
}

/** @param {number} number */
export const count = (number) => Math.round(number).toLocaleString("en");

/**
 * The time of day in the reader's zone, after the date unless that is today.
 * @param {number} milliseconds
 */
export function clock(milliseconds) {
  const date = new Date(milliseconds);
  if (Number.isNaN(date.getTime())) return String(milliseconds);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? date.toLocaleTimeString("sv") : date.toLocaleString("sv");
}

/** @param {unknown} error */
export const complaint = (error) => make("p", "wrong", error instanceof Error ? error.message : String(error));
