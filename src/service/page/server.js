// Calls the service. Paths are relative, so that a proxy may put it under any prefix.

/**
 * @typedef {{shot: number, time: number, atom: string, holds: boolean, more: number}} Turn
 * @typedef {{time: number, error: string, record: string | null}} Refusal
 * @typedef {{second: number, shots: number, arrivals: number, milliseconds: number[]}} Second
 * @typedef {{place: string, text: string, matches: number, milliseconds: number}} CostlyRule
 * @typedef {object} Status
 * @property {number} now
 * @property {number} shot
 * @property {string} result
 * @property {number | null} time
 * @property {[number, number][]} cost
 * @property {string} rules
 * @property {{name: string, accepted: number, refused: number}[]} sources
 * @property {Turn[]} turns
 * @property {Refusal[]} refusals
 * @property {string[]} phases
 * @property {Second[]} seconds
 * @property {Record<string, number[]>} percentiles
 * @property {number} opt_rules
 * @property {number} opt_atoms
 * @property {CostlyRule[]} costliest_rules
 * @typedef {{shot: number, atoms?: string[], add?: string[], remove?: string[]}} AnswerEvent
 */

/** The server writes at least every 10 seconds, so a stream that is silent for this long is lost. */
const LONGEST_SILENCE = 25_000;

/** The server has answered, and has said no. */
export class Refused extends Error {
  /**
   * @param {number} status
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const token = {
  get: () => sessionStorage.getItem("token"),
  /** @param {string} text */
  set: (text) => sessionStorage.setItem("token", text),
};

/**
 * @param {string} path
 * @param {RequestInit} options
 */
async function request(path, options) {
  /** @type {Record<string, string>} */
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  const response = await fetch(path, { ...options, headers });
  if (response.ok) return response;
  /** @type {{error?: string}} */
  const problem = await response.json().catch(() => ({}));
  throw new Refused(response.status, problem.error ?? response.statusText);
}

/**
 * @param {string} path
 * @param {RequestInit} [options]
 * @returns {Promise<unknown>}
 */
export async function call(path, options = {}) {
  return (await request(path, options)).json();
}

/**
 * Reads `/changes` until the connection ends. An `EventSource` could not send the token.
 * @param {(event: AnswerEvent) => void} take
 * @param {AbortController} end
 */
export async function subscribe(take, end) {
  let timer = setTimeout(() => end.abort(), LONGEST_SILENCE);
  try {
    const { body } = await request("changes", { signal: end.signal });
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    let line = "";
    for (let chunk = await reader?.read(); chunk?.value !== undefined; chunk = await reader?.read()) {
      clearTimeout(timer);
      timer = setTimeout(() => end.abort(), LONGEST_SILENCE);
      const [first = "", ...later] = chunk.value.split("\n");
      line += first;
      for (const next of later) {
        if (line.startsWith("data: ")) take(JSON.parse(line.slice("data: ".length)));
        line = next;
      }
    }
  } finally {
    clearTimeout(timer);
  }
}
