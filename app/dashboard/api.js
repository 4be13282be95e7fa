// Requests, and the key that they carry. Paths are relative, so the page also works behind a path prefix.

import { el } from "./dom.js";

const STORED_KEY = "beatcast-key";
const PATIENCE_MS = 60_000;

export class ApiError extends Error {
  /** `status` is 0 if there was no answer. */
  constructor(status, message) {
    super(message);
    this.status = status;
  }

  get passing() {
    return this.status === 0 || this.status >= 500;
  }
}

export const storedKey = () => sessionStorage.getItem(STORED_KEY) ?? localStorage.getItem(STORED_KEY);

export function storeKey(key, remember = false) {
  (remember ? localStorage : sessionStorage).setItem(STORED_KEY, key);
}

export function forgetKey() {
  for (const storage of [sessionStorage, localStorage]) storage.removeItem(STORED_KEY);
}

export const regionPath = (region, rest = "") => `v1/regions/${encodeURIComponent(region)}${rest}`;

export const queryOf = (values) => new URLSearchParams(Object.entries(values).filter(([, value]) => value));

export async function request(path, parameters = {}) {
  const headers = { "X-API-Key": encodeURIComponent(storedKey()) }; // a header cannot hold all that may be pasted
  const response = await fetch(`${path}?${queryOf(parameters)}`, { headers, signal: AbortSignal.timeout(PATIENCE_MS) })
    .catch(() => Promise.reject(new ApiError(0, "The server cannot be reached.")));
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(response.status, problem.detail ?? `The server answered with status ${response.status}.`);
}

export const get = async (path, parameters) => (await request(path, parameters)).json();

export async function getAll(path) {
  const items = [];
  let cursor = null;
  do {
    const page = await get(path, { limit: 1000, cursor });
    items.push(...page.items);
    cursor = page.next_cursor;
  } while (cursor);
  return items;
}

/** Fetched and then saved, since a plain link would need the key in its address. */
export async function download(path, parameters, name) {
  const address = URL.createObjectURL(await (await request(path, parameters)).blob());
  el("a", { href: address, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(address), PATIENCE_MS);
}

/** Opens a page of the API in a new tab, with the key kept out of its address. */
export async function openDocument(path, parameters) {
  const tab = open(); // at once: a browser allows a new tab only just after a click
  try {
    const response = await request(path, parameters);
    if (response.status === 202) throw new ApiError(503, "The forecast is still being made.");
    (tab ?? window).location = URL.createObjectURL(await response.blob());
  } catch (error) {
    tab?.close();
    throw error;
  }
}
