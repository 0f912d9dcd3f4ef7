// Calls the public API.

import { queryString } from "./address.js";
import { askForKey, keyHeaders } from "./keys.js";

const ROOT = new URL("../../", import.meta.url); // also right behind a proxy that adds a path

/** `problem` is the service's answer, where there was one. */
export class ApiError extends Error {
  constructor(message, problem = {}) {
    super(message);
    this.problem = problem;
  }
}

/** An id as one segment of a path. The result is safe between a shell's single quotes. */
export function segment(id) {
  if (id === "." || id === "..") {
    throw new ApiError(`A browser reads the id "${id}" as a step in a path, so only other clients can ask for it.`);
  }
  return encodeURIComponent(id).replaceAll("'", "%27");
}

export function urlOf(path, query = {}) {
  const url = new URL(path, ROOT);
  url.search = queryString(query);
  return url.href;
}

export async function get(path, query) {
  return (await request(path, query)).json();
}

/** A file is sent as it is, anything else as JSON. */
export async function post(path, body = {}, query = {}) {
  const isFile = body instanceof Blob;
  const headers = { "Content-Type": isFile ? "application/octet-stream" : "application/json" };
  return (await request(path, query, { method: "POST", headers, body: isFile ? body : JSON.stringify(body) })).json();
}

export async function put(path, body) {
  const headers = { "Content-Type": "application/json" };
  return (await request(path, {}, { method: "PUT", headers, body: JSON.stringify(body) })).json();
}

export const remove = (path) => request(path, {}, { method: "DELETE" });

export async function request(path, query, options = {}) {
  for (;;) {
    const headers = { ...options.headers, ...keyHeaders() };
    const response = await fetch(urlOf(path, query), { ...options, headers }).catch(() => {
      const unreadable = options.body instanceof Blob ? " If the file has changed, choose it again." : "";
      throw new ApiError(`The service does not answer. Is it still running?${unreadable}`);
    });
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({}));
    if (![401, 403].includes(response.status)) {
      throw new ApiError(problem.detail ?? `The service answered with status ${response.status}.`, problem);
    }
    const kind = path.startsWith("admin/") ? "admin" : "api";
    if (!(await askForKey(kind))) throw new ApiError(`This needs the ${kind === "api" ? "API" : kind} key.`, problem);
  }
}
