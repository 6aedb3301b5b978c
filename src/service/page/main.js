// Keeps the page connected, and passes what the server says on to its parts.

import * as changes from "./changes.js";
import { clock, count, find, make } from "./dom.js";
import * as latency from "./latency.js";
import * as now from "./now.js";
import { Refused, call, subscribe, token } from "./server.js";
import "./what-if.js";
import * as why from "./why.js";

/** @typedef {import("./server.js").Status} Status */

/** The milliseconds between two calls of `/status`, and before a lost connection is tried again. */
const PAUSE = 1000;
/** A call of `/status` that takes longer than this means that the server is lost. */
const PATIENCE = 10_000;
const THEMES = ["auto", "light", "dark"];

const pause = () => new Promise((resolve) => setTimeout(resolve, PAUSE));

/** @param {"Live" | "Lost" | "Locked"} state */
function showConnection(state) {
  const connection = find("connection", HTMLElement);
  if (connection.textContent === state) return;
  connection.textContent = state;
  connection.className = state.toLowerCase();
  find("lost", HTMLElement).hidden = state !== "Lost";
  find("sign-in", HTMLElement).hidden = state !== "Locked";
  find("parts", HTMLElement).hidden = state === "Locked";
  find("parts", HTMLElement).classList.toggle("stale", state === "Lost");
}

/** @param {Status} status */
function showSummary({ shot, result, time, cost }) {
  const outcome = make("b", ["UNSATISFIABLE", "UNKNOWN"].includes(result) ? "bad" : "", result.toLowerCase());
  const sums = cost.length > 0 ? ` · cost ${cost.map(([level, sum]) => `${sum}@${level}`).join(" ")}` : "";
  const said = [make("b", "", `Shot ${count(shot)}`), " · ", outcome, sums, time === null ? "" : ` · ${clock(time)}`];
  find("summary", HTMLElement).replaceChildren(...(shot === 0 ? ["No shot yet"] : said));
}

/** @param {AbortSignal} end */
async function poll(end) {
  for (let isFirst = true; !end.aborted; isFirst = false) {
    if (isFirst || !document.hidden) {
      const status = /** @type {Status} */ (await call("status", { signal: AbortSignal.timeout(PATIENCE) }));
      for (const show of [showSummary, now.showStatus, why.showStatus, changes.showStatus, latency.showStatus])
        show(status);
    }
    await pause();
  }
}

/** Waits until a token has been typed. */
async function signIn() {
  const input = find("token", HTMLInputElement);
  showConnection("Locked");
  find("token-wrong", HTMLElement).hidden = token.get() === null;
  input.focus();
  await new Promise((resolve) => find("sign-in", HTMLFormElement).addEventListener("submit", resolve, { once: true }));
  // No token has any other characters, and a header could not hold them.
  token.set(input.value.trim().replace(/[^!-~]/g, "?"));
  input.value = "";
}

async function stayConnected() {
  /** @param {import("./server.js").AnswerEvent} event */
  const take = (event) => {
    now.showEvent(event);
    showConnection("Live");
  };
  for (;;) {
    const end = new AbortController();
    const error = await Promise.race([subscribe(take, end), poll(end.signal)]).catch((error) => error);
    end.abort();
    if (error instanceof Refused && error.status === 401) {
      await signIn();
    } else {
      showConnection("Lost");
      await pause();
    }
  }
}

/** @param {string} theme */
function showTheme(theme) {
  document.documentElement.dataset.theme = theme;
  find("theme", HTMLElement).textContent = `Theme: ${theme}`;
}

find("theme", HTMLElement).addEventListener("click", () => {
  const next = THEMES[THEMES.indexOf(document.documentElement.dataset.theme ?? "") + 1] ?? "auto";
  localStorage.setItem("theme", next);
  showTheme(next);
});
find("sign-in", HTMLFormElement).addEventListener("submit", (event) => event.preventDefault());
showTheme(localStorage.getItem("theme") ?? "auto");
void stayConnected();
