// The client for the control API, and the types of its responses. docs/api.md describes them.

/**
 * @typedef {Record<string, number | null>} Metrics
 * @typedef {[seconds: number, east: number, north: number]} Waypoint
 * @typedef {{name: string, range_m: number, stations: number[]}} Channel
 * @typedef {{name: string, group: string, kind: string, role: string, label: string | null,
 *   takes_get: boolean, takes_load: boolean, takes_corrupt: boolean,
 *   cluster: number | null, track: Waypoint[] | null,
 *   isRemote?: boolean}} NodeInfo
 * @typedef {{name: string, seed: string, duration_s: number, warmup_s: number, nodes: NodeInfo[],
 *   links: [number, number][], channels: Channel[], metrics: string[],
 *   counters: string[], message_types: string[]}} Topology
 * @typedef {{number: number, command: string, since_s: number, until_s: number | null,
 *   acts_on: string}} FaultRecord
 * @typedef {{time_s: number, clock: string, speed: number, lateness_p99_ms: number | null,
 *   incomplete: boolean, nodes: string, links: string, traffic: number[], metrics: Metrics,
 *   faults: FaultRecord[], fault_count: number, slow_nodes: number[], changed_links: number[],
 *   processes: number[]}} State
 * @typedef {{time_s: number, span_s: number, nodes_up: number, metrics: Metrics}} Sample
 * @typedef {{number: number, time_s: number, command: string}} CommandRecord
 * @typedef {{name: string, status: string, process: string | null, detail: unknown,
 *   metrics: Metrics,
 *   impaired_stations: {to: string, cut: boolean, settings: string | null}[],
 *   links: {to: string, cut: boolean, settings: string}[]}} NodeReport
 */

const token = new URLSearchParams(location.search).get("token") ?? "";

/** The error for a request that the run rejected, or that could not reach the run. */
export class ApiError extends Error {}

/** @returns {never} */
function throwUnreachable() {
  throw new ApiError("the run cannot be reached");
}

/**
 * Sends a GET request to a route, or a POST request if there is a body. Throws an `ApiError` with
 * the reason if the request fails.
 * @template T
 * @param {string} route
 * @param {object} [body]
 * @returns {Promise<T>}
 */
export async function callApi(route, body) {
  const response = await fetch(`/api/${route}`, {
    headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
    ...(body && { method: "POST", body: JSON.stringify(body) }),
  }).catch(throwUnreachable);
  const answer = await response.json().catch(throwUnreachable);
  if (!response.ok) throw new ApiError(answer.error);
  return answer;
}

/**
 * @param {string[]} names
 * @returns {Promise<NodeReport[]>}
 */
export function fetchNodeReports(names) {
  return callApi(`nodes/${names.map(encodeURIComponent).join(",")}`);
}

/** @returns {EventSource} */
export function openEvents() {
  return new EventSource(`/api/events?token=${encodeURIComponent(token)}`);
}
