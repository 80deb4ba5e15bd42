// Requests and event streams. Paths are relative, so that a proxy may serve the studio below a prefix.

export class Refusal extends Error {
  /** @param {number} status @param {Problem} problem */
  constructor(status, problem) {
    super(problem.message);
    this.status = status;
    this.problem = problem;
  }
}

/** @param {string} token */
export function keepToken(token) {
  sessionStorage.setItem("token", token.trim().replace(/[^!-~]/g, ""));
}

/** @param {string} path @param {RequestInit} [options] @param {Record<string, string>} [headers] */
export async function send(path, options = {}, headers = {}) {
  const token = sessionStorage.getItem("token");
  const all = token ? { ...headers, authorization: `Bearer ${token}` } : headers;
  const response = await fetch(path, { ...options, headers: all }).catch((error) => {
    throw options.signal?.aborted ? error : new Error("The server cannot be reached.");
  });
  if (response.ok) return response;
  const refusal = await response.json().catch(() => null);
  throw new Refusal(response.status, refusal?.error ?? { message: response.statusText, notes: [], place: null });
}

/**
 * @param {string} path
 * @param {Record<string, string | number | boolean>} [query]
 * @param {AbortSignal} [signal]
 */
export async function get(path, query = {}, signal) {
  const pairs = Object.entries(query).map(([name, value]) => [name, String(value)]);
  return (await send(pairs.length ? `${path}?${new URLSearchParams(pairs)}` : path, { signal })).json();
}

/** @param {string} path @param {object} body @param {RequestInit} [options] */
export async function post(path, body, options = {}) {
  const request = { method: "POST", body: JSON.stringify(body), ...options };
  return (await send(path, request, { "content-type": "application/json" })).json();
}

/** @param {number} ms @returns {Promise<void>} */
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * Follows an event stream, and resumes it when it breaks. EventSource cannot send the token.
 * @param {string} path @param {AbortSignal} signal @param {(name: string, data: any) => void} hear
 */
export async function follow(path, signal, hear) {
  let lastId = "";
  /** @param {string} block */
  const dispatch = (block) => {
    const fields = Object.fromEntries(block.split("\n").map((line) => line.split(/: (.*)/s)));
    lastId = fields.event === "reset" ? "" : (fields.id ?? lastId);
    if (fields.event) hear(fields.event, JSON.parse(fields.data));
  };
  const listen = async () => {
    const { body } = await send(path, { signal }, { "last-event-id": lastId });
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    for (let pending = "", read; (read = await reader?.read()) && !read.done;) {
      const blocks = (pending + read.value).split("\n\n");
      pending = blocks.pop() ?? "";
      blocks.forEach(dispatch);
    }
  };
  while (!signal.aborted) {
    // The status in the bar tells of a server that is gone.
    await listen().catch(() => {});
    await pause(1000);
  }
}
