// Tries some facts, and shows what they would change.

import { complaint, count, find, make, turnLine } from "./dom.js";
import { call } from "./server.js";

/**
 * @typedef {string | number | {name?: string, args?: Term[], negative?: boolean}} Term
 * @typedef {{atoms?: Term[], add?: Term[], remove?: Term[], cost?: Record<string, number>}} TriedAnswer
 * @typedef {{shot: number, result: string, answers: TriedAnswer[]}} Reply
 */

const MOST_LISTED = 200;
/** How often a pair of tries is made, if a shot comes between them. */
const ATTEMPTS = 3;

const output = find("tried", HTMLElement);

/** @param {string} id */
function factsIn(id) {
  const lines = find(id, HTMLTextAreaElement).value.split("\n");
  return lines.map((line) => line.trim()).filter((line) => line !== "");
}

/**
 * Under `--terms`, atoms come as objects.
 * @param {Term} term
 * @returns {string}
 */
function spell(term) {
  if (typeof term !== "object") return JSON.stringify(term);
  const { name = "", args = [], negative } = term;
  const comma = name === "" && args.length === 1 ? "," : "";
  return `${negative ? "-" : ""}${name}${args.length > 0 || name === "" ? `(${args.map(spell).join(",")}${comma})` : ""}`;
}

/** @param {Term[]} atoms */
const texts = (atoms = []) => new Set(atoms.map((atom) => (typeof atom === "string" ? atom : spell(atom))));

/**
 * @param {Set<string>} left
 * @param {Set<string>} right
 */
const without = (left, right) => [...left].filter((atom) => !right.has(atom));

/**
 * The atoms that only the first answer has. Under `--changes`, both are given by how they differ from a third.
 * @param {TriedAnswer} first
 * @param {TriedAnswer} second
 */
function onlyIn(first, second) {
  const gained = without(texts(first.atoms ?? first.add), texts(second.atoms ?? second.add));
  return [...gained, ...without(texts(second.remove), texts(first.remove))];
}

/** @param {object} changes */
async function attempt(changes) {
  return /** @type {Reply} */ (
    await call("shots", { method: "POST", body: JSON.stringify({ try: true, ...changes }) })
  );
}

/**
 * A try is one more time point, without the events of the last. So it is compared with one that changes nothing.
 * @returns {Promise<HTMLElement[]>}
 */
async function compare() {
  const changes = { add: factsIn("try-add"), remove: factsIn("try-remove") };
  let [plain, tried] = await Promise.all([attempt({}), attempt(changes)]);
  for (let left = ATTEMPTS; left > 0 && plain.shot !== tried.shot; left--) {
    [plain, tried] = await Promise.all([attempt({}), attempt(changes)]);
  }
  const [before = {}, after] = [plain.answers[0], tried.answers[0]];
  if (!after)
    return [make("p", "bad", tried.result === "UNKNOWN" ? "The try ran out of time." : "There would be no answer.")];
  const [added, removed] = [onlyIn(after, before), onlyIn(before, after)];
  const notes = [`${count(added.length)} would begin to hold, and ${count(removed.length)} would cease.`];
  const [costBefore, costAfter] = [before, after].map(({ cost = {} }) =>
    Object.entries(cost)
      .map(([level, sum]) => `${sum}@${level}`)
      .join(" "),
  );
  if (costBefore !== costAfter) notes.push(`The cost would be ${costAfter || 0} in place of ${costBefore || 0}.`);
  if (plain.shot !== tried.shot) notes.push("Some of that may be due to a shot that came meanwhile.");
  const lines = [added, removed].flatMap((atoms) =>
    atoms.slice(0, MOST_LISTED).map((atom) => turnLine(atom, atoms === added)),
  );
  return [make("p", "quiet", notes.join(" ")), make("ul", "", ...lines)];
}

const form = find("what-if-form", HTMLFormElement);
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  output.replaceChildren(...(await compare().catch((error) => [complaint(error)])));
});
form.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
});
