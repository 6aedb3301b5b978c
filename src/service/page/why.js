// The reason for an atom, as a tree.

import { complaint, count, find, make } from "./dom.js";
import { call } from "./server.js";

/**
 * @typedef {{at: string, fails: string, because?: Reason[]}} FailedRule
 * @typedef {object} Reason
 * @property {string} [atom]
 * @property {string} [aggregate]
 * @property {string} [condition]
 * @property {string} [window]
 * @property {boolean} holds
 * @property {"fact" | "rule" | "choice"} [by]
 * @property {string} [at]
 * @property {string} [instance]
 * @property {number | string} [value]
 * @property {number[]} [times]
 * @property {number} [folded]
 * @property {FailedRule[]} [rules]
 * @property {Reason[]} [because]
 * @property {boolean} [cut]
 * @typedef {Record<string, string[] | undefined>} Rules
 */

/** The branches above this depth are open at first, if they have at most this many below them. */
const [OPEN_DEPTH, OPEN_WIDTH] = [3, 12];
const MOST_TIMES = 8;

const input = find("why-atom", HTMLInputElement);
const output = find("reasons", HTMLElement);
const shot = find("why-shot", HTMLElement);
/** @type {{version: string, texts?: Rules}} */
let rules = { version: "" };
let questions = 0;

/** @param {Reason} reason */
function verdict({ holds, by, value, times, folded, rules: failed, cut, atom }) {
  const truth = holds ? "holds" : "does not hold";
  if (by) return { fact: "is a fact", rule: "follows", choice: "is chosen" }[by];
  if (value !== undefined) return `${truth}, as its value is ${value}`;
  if (folded) return `${truth} by ${count(folded)} earlier events, which are not kept`;
  if (times?.length) {
    const more = times.length > MOST_TIMES ? ` and ${count(times.length - MOST_TIMES)} earlier` : "";
    return `${truth}; its atom held at ${times.slice(-MOST_TIMES).join(", ")}${more}`;
  }
  if (failed?.length === 0 && !cut) return "is no fact, and no rule's head matches it";
  return atom !== undefined && holds && !cut ? "holds, as above" : truth;
}

/**
 * A line with what is below it, which is made only once it is opened.
 * @template T
 * @param {Node[]} line
 * @param {T[]} below
 * @param {(item: T) => HTMLElement} create
 * @param {number} depth
 */
function branch(line, below, create, depth) {
  if (below.length === 0) return make("li", "", ...line);
  const details = make("details", "", make("summary", "", ...line));
  const fill = () => details.childElementCount === 1 && details.append(make("ul", "", ...below.map(create)));
  details.addEventListener("toggle", fill);
  details.open = depth < OPEN_DEPTH && (depth === 0 || below.length <= OPEN_WIDTH);
  if (details.open) fill();
  return make("li", "", details);
}

/**
 * @param {string | undefined} at
 * @param {string} [instance]
 */
function ruleLines(at, instance) {
  if (at === undefined) return [];
  const text = rules.texts?.[at]?.join(" ") ?? "";
  const lines = instance && instance !== text ? [`${at}  ${text}`, `here: ${instance}`] : [`${at}  ${text}`];
  return lines.map((line) => make("code", "rule", line));
}

/**
 * @param {FailedRule} rule
 * @param {number} depth
 */
function failedRule({ at, fails, because = [] }, depth) {
  const said =
    fails === "not chosen" ? ["A rule allows it, but it is not chosen"] : ["A rule fails at ", make("code", "", fails)];
  return branch([make("span", "", ...said), ...ruleLines(at)], because, (reason) => tree(reason, depth + 1), depth);
}

/**
 * @param {Reason} reason
 * @param {number} depth
 * @returns {HTMLElement}
 */
function tree(reason, depth) {
  const subject = reason.atom ?? reason.aggregate ?? reason.condition ?? reason.window ?? "";
  const said = make("span", reason.holds ? "good" : "bad", ` ${verdict(reason)}${reason.cut ? " (cut)" : ""}`);
  const line = [make("code", "", subject), said, ...ruleLines(reason.at, reason.instance)];
  if (reason.rules) return branch(line, reason.rules, (rule) => failedRule(rule, depth + 1), depth);
  return branch(line, reason.because ?? [], (below) => tree(below, depth + 1), depth);
}

/** @param {string} atom */
async function explain(atom) {
  const own = ++questions;
  input.value = atom;
  try {
    const known = rules;
    const reply = /** @type {{shot: number, reasons: Reason[]}} */ (
      await call(`reasons?atom=${encodeURIComponent(atom)}`)
    );
    known.texts ??= /** @type {Rules} */ (await call("rules"));
    if (own !== questions) return;
    shot.textContent = `in shot ${count(reply.shot)}`;
    const trees = make("ul", "", ...reply.reasons.map((reason) => tree(reason, 0)));
    output.replaceChildren(
      reply.reasons.length > 0 ? trees : make("p", "quiet", "There is no answer, or no such atom in it."),
    );
  } catch (error) {
    if (own !== questions) return;
    shot.textContent = "";
    output.replaceChildren(complaint(error));
  }
  find("why", HTMLElement).scrollIntoView({ block: "nearest" });
}

/** @param {import("./server.js").Status} status */
export function showStatus(status) {
  if (status.rules !== rules.version) rules = { version: status.rules };
}

find("why-form", HTMLFormElement).addEventListener("submit", (event) => {
  event.preventDefault();
  void explain(input.value.trim());
});
document.addEventListener("click", ({ target }) => {
  if (target instanceof HTMLElement && target.dataset.atom !== undefined) void explain(target.dataset.atom);
});
