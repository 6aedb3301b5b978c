// The atoms that hold. Only the first of each predicate are drawn, so the size of the answer hardly matters.

import { Answer } from "./atoms.js";
import { Kept, arrange, atomButton, count, find, make } from "./dom.js";

/** How many atoms of a predicate are drawn at first, how many more on request, and how many predicates. */
const [FIRST, MORE, MOST_GROUPS] = [60, 300, 200];
/** The least milliseconds between two drawings. */
const PAUSE = 200;

const filter = find("filter", HTMLInputElement);
const groups = find("groups", HTMLElement);
const empty = find("now-empty", HTMLElement);
const answer = new Answer();
/** @type {Map<string, Section>} */
let sections = new Map();
/** @type {Set<string>} The atoms that have come since the last drawing. */
let fresh = new Set();
/** @type {import("./server.js").Status | undefined} */
let status;
let hasSnapshot = false;
let isDue = false;

class Section {
  limit = FIRST;
  size = make("span", "quiet");
  list = make("div", "atoms");
  more = make("button", "more");
  buttons = new Kept();

  /** @param {string} predicate */
  constructor(predicate) {
    this.element = make("section", "", make("h3", "", predicate, this.size), this.list);
    this.more.addEventListener("click", () => {
      this.limit += MORE;
      draw();
    });
  }

  /** @param {string[]} atoms */
  draw(atoms) {
    /** @param {string} atom */
    const create = (atom) => {
      const button = atomButton(atom);
      button.classList.toggle("fresh", fresh.has(atom));
      return button;
    };
    const buttons = this.buttons.of(atoms.slice(0, this.limit), (atom) => atom, create);
    this.size.textContent = count(atoms.length);
    this.more.textContent = `${count(atoms.length - buttons.length)} more`;
    arrange(this.list, atoms.length > buttons.length ? [...buttons, this.more] : buttons);
    return this.element;
  }
}

/** What to say where no atom is listed. */
function explainEmptiness() {
  if (!status || !hasSnapshot) return [];
  if (answer.size > 0) return ["No atom has that text."];
  if (status.result === "UNSATISFIABLE") return ["The last shot has no answer: its facts break a constraint."];
  if (status.shot > 0) return [status.result === "UNKNOWN" ? "The last shot ran out of time." : "No shown atom holds."];
  const source = status.sources.find(({ name }) => name.startsWith("http:"))?.name.slice("http:".length);
  if (source === undefined && status.sources.length > 0) return ["No shot yet. The first comes with the input."];
  const address = new URL(source === undefined ? "shots" : `records/${source}`, location.href);
  const body = source === undefined ? `-d '{"add": ["door(1)"]}'` : "--data-binary @records.csv";
  const header = sessionStorage.getItem("token") ? ` -H "Authorization: Bearer $TOKEN"` : "";
  return ["No shot yet. Send the first, and its answer appears here:", `curl ${address.href}${header} ${body}`];
}

function draw() {
  const wanted = filter.value.trim().toLowerCase();
  const earlier = sections;
  const elements = [];
  let listed = 0;
  sections = new Map();
  for (const [predicate, group] of [...answer.groups].sort(([left], [right]) => (left < right ? -1 : 1))) {
    const isWhole = predicate.toLowerCase().includes(wanted);
    const atoms = isWhole ? group.list() : group.list().filter((atom) => atom.toLowerCase().includes(wanted));
    listed += atoms.length;
    if (atoms.length === 0 || sections.size >= MOST_GROUPS) continue;
    const section = earlier.get(predicate) ?? new Section(predicate);
    sections.set(predicate, section);
    elements.push(section.draw(atoms));
  }
  if (sections.size >= MOST_GROUPS) elements.push(make("p", "quiet", "The filter finds any further predicates."));
  arrange(groups, elements);
  fresh = new Set();
  const total = `${count(answer.size)} ${answer.size === 1 ? "atom" : "atoms"}`;
  find("count", HTMLElement).textContent = wanted ? `${count(listed)} of ${total}` : total;
  drawEmptiness();
}

function drawEmptiness() {
  const [text, command] = sections.size > 0 ? [] : explainEmptiness();
  empty.hidden = text === undefined;
  // Drawing it again would drop a selection of the command.
  if (empty.textContent === `${text}${command ?? ""}`) return;
  empty.replaceChildren(make("p", "", text ?? ""), ...(command ? [make("pre", "", command)] : []));
}

function drawSoon() {
  if (isDue) return;
  isDue = true;
  const drawNow = () => {
    isDue = false;
    draw();
  };
  setTimeout(() => requestAnimationFrame(drawNow), PAUSE);
}

/** @param {import("./server.js").AnswerEvent} event */
export function showEvent(event) {
  answer.take(event);
  hasSnapshot = true;
  if (fresh.size < 10_000) for (const atom of event.add ?? []) fresh.add(atom);
  if (event.atoms) draw();
  else drawSoon();
}

/** @param {import("./server.js").Status} latest */
export function showStatus(latest) {
  status = latest;
  drawEmptiness();
}

filter.addEventListener("input", draw);
document.addEventListener("keydown", (event) => {
  const isTyping = event.target instanceof HTMLInputElement || event.target instanceof HTMLTextAreaElement;
  if (event.key !== "/" || isTyping || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  filter.focus();
});
