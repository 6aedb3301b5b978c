// The page's copy of the answer, by predicate.

/**
 * The predicate of an atom, as in `edge/2`. A shown term without a name has none.
 * @param {string} atom
 */
export function predicateOf(atom) {
  const name = /^-?[_']*[a-z][\w']*/.exec(atom)?.[0];
  if (name === undefined) return "terms";
  let [arity, depth] = [name.length < atom.length ? 1 : 0, 0];
  for (let at = name.length; at < atom.length; at++) {
    const character = atom[at];
    if (character === '"') for (at++; at < atom.length && atom[at] !== '"'; at++) at += atom[at] === "\\" ? 1 : 0;
    else if (character === "(") depth++;
    else if (character === ")") depth--;
    else if (character === "," && depth === 1) arity++;
  }
  return `${name}/${arity}`;
}

/** @param {number} code */
const isDigit = (code) => code >= 48 && code <= 57;

/**
 * The server's order: by text, with runs of digits compared as numbers.
 * @param {string} left
 * @param {string} right
 */
function compare(left, right) {
  let common = 0;
  while (common < left.length && left[common] === right[common]) common++;
  const [ours = 0, theirs = 0] = [left, right].map((text) => {
    let end = common;
    while (isDigit(text.charCodeAt(end))) end++;
    return end - common;
  });
  const isInNumber = (ours > 0 && theirs > 0) || isDigit(left.charCodeAt(common - 1));
  return (isInNumber && ours - theirs) || (left.codePointAt(common) ?? -1) - (right.codePointAt(common) ?? -1);
}

/** The atoms of one predicate. They are put in order only when they are listed. */
class Group {
  /** @type {Set<string>} */
  atoms = new Set();
  /** @type {string[]} */
  #sorted = [];
  /** @type {Set<string>} The atoms that have come or gone since those were sorted. */
  #touched = new Set();

  /**
   * @param {string} atom
   * @param {boolean} holds
   */
  set(atom, holds) {
    if (holds) this.atoms.add(atom);
    else this.atoms.delete(atom);
    this.#touched.add(atom);
    // A page in a hidden tab lists nothing, and must not grow meanwhile.
    if (this.#touched.size > 2 * this.atoms.size + 1000) this.list();
  }

  list() {
    if (this.#touched.size === 0) return this.#sorted;
    const kept = this.#sorted.filter((atom) => !this.#touched.has(atom));
    const added = [...this.#touched].filter((atom) => this.atoms.has(atom));
    this.#touched.clear();
    // The sort finds the run that is in order already, and merges the rest into it.
    this.#sorted = kept.concat(added).sort(compare);
    return this.#sorted;
  }
}

export class Answer {
  /** @type {Map<string, Group>} */
  groups = new Map();
  size = 0;

  /**
   * @param {string[]} atoms
   * @param {boolean} holds
   */
  #set(atoms, holds) {
    for (const atom of atoms) {
      const predicate = predicateOf(atom);
      const group = this.groups.get(predicate) ?? new Group();
      group.set(atom, holds);
      if (group.atoms.size > 0) this.groups.set(predicate, group);
      else this.groups.delete(predicate);
    }
    this.size += holds ? atoms.length : -atoms.length;
  }

  /** @param {import("./server.js").AnswerEvent} event */
  take({ atoms, add = [], remove = [] }) {
    if (atoms) [this.groups, this.size] = [new Map(), 0];
    this.#set(remove, false);
    this.#set(atoms ?? add, true);
  }
}
