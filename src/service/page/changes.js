// The latest arrivals and departures, and the input that has been refused.

import { Kept, arrange, clock, count, find, make, turnLine } from "./dom.js";

const turns = {
  list: make("ul", ""),
  kept: new Kept(),
  none: make("p", "quiet", "Nothing has changed since the service started."),
};
const refusals = { list: make("ul", ""), kept: new Kept(), title: make("h3", "", "Refused input") };

/** @param {import("./server.js").Turn} turn */
function turnWithTime({ shot, time, atom, holds, more }) {
  const line = turnLine(atom, holds);
  if (more > 0) line.append(make("span", "quiet", `and ${count(more)} more`));
  const when = make("time", "quiet", clock(time));
  when.title = `Shot ${count(shot)}`;
  line.append(when);
  return line;
}

/** @param {import("./server.js").Refusal} refusal */
function refusalLine({ time, error, record }) {
  const line = make("li", "", make("time", "quiet", `${clock(time)} `), make("span", "wrong", error));
  if (record) line.append(make("code", "quiet", record));
  return line;
}

/** @param {import("./server.js").Status} status */
export function showStatus(status) {
  arrange(turns.list, turns.kept.of(status.turns, JSON.stringify, turnWithTime));
  arrange(find("turns", HTMLElement), [status.turns.length > 0 ? turns.list : turns.none]);
  arrange(refusals.list, refusals.kept.of(status.refusals, JSON.stringify, refusalLine));
  arrange(find("refusals", HTMLElement), status.refusals.length > 0 ? [refusals.title, refusals.list] : []);
}
