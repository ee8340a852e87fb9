// A stream's live state, kept current over a WebSocket that reconnects by itself.

import { ApiError, openSocket, pause, request, sentence } from "../api.js";

// An update holds every edge that moved, which is most of them.
const updatesPerSecond = (nodes) => (nodes <= 50 ? 10 : nodes <= 150 ? 5 : 2);
const RETRY_MS = { first: 500, longest: 5000 };
const CHECK_EVERY_MS = 5000;

export class Feed {
  info = null;
  nodes = [];
  seq = 0;
  time = null;
  live = false;
  #epoch = null;
  #index = new Map();
  #links = new Map();

  // `on` has snapshot(), update(), change(alert), incident() and status(state, error), where the
  // state is "live", "reconnecting", "missing" or "broken".
  constructor(path, signal, on) {
    Object.assign(this, { path, signal, on });
    this.#run();
  }

  get links() {
    return [...this.#links.values()];
  }

  toLink({ source, target, weight, p_value, low, high }) {
    return [this.#index.get(source), this.#index.get(target), weight, p_value, low, high];
  }

  // An earlier graph or an alert may name nodes that have left since.
  toLinks(edges) {
    return edges.map((edge) => this.toLink(edge)).filter(([i, j]) => i >= 0 && j >= 0);
  }

  weight(i, j) {
    return this.#links.get(this.#key([i, j]))?.[2] ?? 0;
  }

  async refreshInfo() {
    this.info = await request(this.path, { signal: this.signal });
  }

  #key([i, j]) {
    return Math.min(i, j) * this.nodes.length + Math.max(i, j);
  }

  async #run() {
    let wait = RETRY_MS.first;
    while (!this.signal.aborted) {
      try {
        // A browser cannot tell why a WebSocket was refused, but a plain request can.
        await this.refreshInfo();
        await this.#listen(() => (wait = RETRY_MS.first));
      } catch (error) {
        if (this.signal.aborted) return;
        this.live = false;
        const state = error.status === 404 ? "missing" : error.passing ? "reconnecting" : "broken";
        this.on.status(state, error);
      }
      // The jitter keeps many pages from all coming back in the same instant.
      await pause(wait * (0.75 + Math.random() / 2));
      wait = Math.min(wait * 2, RETRY_MS.longest);
    }
  }

  // Never resolves: it rejects with the reason that the connection ended.
  #listen(onHealthy) {
    const rate = updatesPerSecond(this.info.nodes.length);
    const missed = this.#epoch ? { since: this.seq, epoch: this.#epoch } : {};
    const socket = openSocket(
      `${this.path}/updates?${new URLSearchParams({ max_rate: rate, ...missed })}`,
    );
    const over = new AbortController();
    return new Promise((_, reject) => {
      const lost = () => reject(new ApiError(0, "The connection to the server was lost."));
      const watchdog = setInterval(
        () => this.#check().then((fine) => fine || lost()),
        // A stream of thousands of variables falls silent for seconds while it is saved.
        CHECK_EVERY_MS * Math.max(1, this.info.nodes.length / 400),
      );
      over.signal.onabort = () => clearInterval(watchdog);
      this.signal.addEventListener("abort", lost, { signal: over.signal });
      socket.onclose = lost;
      socket.onmessage = ({ data }) => {
        const message = JSON.parse(data);
        if (message.type === "error")
          reject(new ApiError(message.status, sentence(message.detail)));
        else if (message.type === "deleted") reject(new ApiError(404, "This stream was deleted."));
        else this.#apply(message, onHealthy);
      };
    }).finally(() => {
      over.abort();
      socket.onmessage = null;
      // Closing before the handshake ends would be logged as an error.
      if (socket.readyState === WebSocket.CONNECTING) socket.onopen = () => socket.close();
      else socket.close();
    });
  }

  // After a sleep or a change of network a socket can be dead without having closed. It shows in
  // that samples which the server had at the last check have still not arrived.
  async #check() {
    if (this.seq < this.info.seq) return false;
    try {
      await this.refreshInfo();
      return true;
    } catch {
      return false;
    }
  }

  #apply(message, onHealthy) {
    const put = (edge) => {
      const link = this.toLink(edge);
      this.#links.set(this.#key(link), link);
    };
    if (message.type === "change") return this.on.change(message);
    if (message.type === "incident") return this.on.incident();
    if (message.type === "snapshot") {
      this.#epoch = message.epoch;
      this.nodes = message.graph.nodes.map((node) => node.id);
      this.#index = new Map(this.nodes.map((name, index) => [name, index]));
      this.#links.clear();
      message.graph.edges.forEach(put);
      [this.seq, this.time] = [message.seq, message.time];
      this.live = true;
      onHealthy();
      this.on.status("live");
      this.on.snapshot();
    } else if (message.type === "update") {
      for (const edge of message.removed) this.#links.delete(this.#key(this.toLink(edge)));
      message.set.forEach(put);
      [this.seq, this.time] = [message.seq, message.time];
      this.on.update();
    }
  }
}
