// What shots cost: by phase over time, in percentiles, and by rule.

import { count, find, make } from "./dom.js";

/** @typedef {import("./server.js").Status} Status */

/** The seconds of the chart, and those over which rates are averaged. */
const [SPAN, RATE_SPAN] = [120, 5];
const PERCENTILES = ["p50", "p90", "p99", "p99.9", "max"];

/** @param {number | undefined} milliseconds */
function short(milliseconds) {
  if (milliseconds === undefined) return "–";
  return milliseconds >= 100 ? count(milliseconds) : milliseconds.toFixed(milliseconds >= 10 ? 1 : 2);
}

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 */
function shape(tag, attributes) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  return element;
}

/** @param {Status} status */
function chart({ now, seconds, phases }) {
  const first = Math.floor(now / 1000) - SPAN + 1;
  const bars = seconds.filter(({ second }) => second >= first);
  const top = Math.max(0, ...bars.map(({ milliseconds, shots }) => (milliseconds[0] ?? 0) / shots));
  const svg = shape("svg", {
    viewBox: `0 0 ${SPAN} 1`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": "The mean shot of each second, by phase",
  });
  for (const { second, shots, milliseconds } of bars) {
    let y = 1;
    for (let phase = 1; phase < phases.length; phase++) {
      const height = (milliseconds[phase] ?? 0) / shots / (top || 1);
      y -= height;
      if (height > 0.002)
        svg.append(shape("rect", { x: second - first, y, width: 0.85, height, class: `phase-${phase}` }));
    }
  }
  const legend = make(
    "span",
    "legend",
    ...phases.slice(1).map((name, index) => make("span", `phase-${index + 1}`, name)),
  );
  const scale =
    bars.length > 0 ? `The mean shot of each second, up to ${short(top)} ms` : "No shot in the last two minutes";
  return [
    make("p", "ends", scale),
    svg,
    make("p", "ends", make("span", "", "−2 min"), legend, make("span", "", "now")),
  ];
}

/**
 * @param {string[]} head
 * @param {(Node | string)[][]} rows
 */
function table(head, rows) {
  if (rows.length === 0) return [];
  const lines = rows.map((cells) => make("tr", "", ...cells.map((cell) => make("td", "", cell))));
  return [make("table", "", make("tr", "", ...head.map((name) => make("th", "", name))), ...lines)];
}

/** @param {Status} status */
function figures({ now, seconds, percentiles, opt_rules: rules, opt_atoms: atoms }) {
  const current = Math.floor(now / 1000);
  const latest = seconds.filter(({ second }) => second < current && second >= current - RATE_SPAN);
  /** @param {"shots" | "arrivals"} key */
  const rate = (key) => {
    const mean = latest.reduce((sum, second) => sum + second[key], 0) / RATE_SPAN;
    return mean > 0 && mean < 10 ? mean.toFixed(1) : count(mean);
  };
  return Object.entries({
    "Median shot, ms": short(percentiles.p50?.[0]),
    "p99, ms": short(percentiles.p99?.[0]),
    "Shots a second": rate("shots"),
    "Events a second": rate("arrivals"),
    "Rules in the OPT": count(rules),
    "Atoms in the OPT": count(atoms),
  }).map(([name, value]) => make("div", "", make("dt", "", name), make("dd", "", value)));
}

/** @param {Status} status */
export function showStatus(status) {
  const { phases, percentiles, costliest_rules: rules } = status;
  find("figures", HTMLElement).replaceChildren(...figures(status));
  find("chart", HTMLElement).replaceChildren(...chart(status));
  const ofPhases = phases.map((name, phase) => [name, ...PERCENTILES.map((it) => short(percentiles[it]?.[phase]))]);
  const spent = ofPhases.filter((_, phase) => (percentiles.max?.[phase] ?? 0) > 0);
  find("percentiles", HTMLElement).replaceChildren(...table(["Phase, ms", ...PERCENTILES], spent));
  const ofRules = rules.map(({ place, text, matches, milliseconds }) => {
    const rule = make("code", "", text);
    rule.title = place;
    return [rule, count(matches), short(milliseconds)];
  });
  find("costliest", HTMLElement).replaceChildren(...table(["Costliest rules", "Matches", "ms"], ofRules));
}
