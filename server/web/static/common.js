// What every page shares: building elements, and talking to the server.

const SITTING_ENDED = 4001;
const token = new URLSearchParams(location.search).get("token");

export const byId = (id) => document.getElementById(id);

/** An element. Children that are strings become text, never markup. */
export function el(tag, attributes = {}, ...children) {
  const isSvg = tag.startsWith("svg:");
  const node = isSvg ? document.createElementNS("http://www.w3.org/2000/svg", tag.slice(4)) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name === "style") Object.assign(node.style, value);
    else if (value !== false && value != null) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

const shown = new WeakMap();

/** Rebuilds a container only when its data changed, so that focus and selections survive updates. */
export function render(container, data, build) {
  const key = JSON.stringify(data);
  if (shown.get(container) === key) return;
  shown.set(container, key);
  container.replaceChildren(...el("div", {}, build(data)).childNodes);
}

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function withToken(path) {
  return token ? `${path}?${new URLSearchParams({ token })}` : path;
}

/** GET, or POST if there is a body. Throws the server's own message. */
export async function request(path, body) {
  const options = body && { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(withToken(path), options);
  const content = await response.json().catch(() => ({ error: `The server answered ${response.status}.` }));
  if (!response.ok) throw new Error(content.error);
  return content;
}

async function linkHasEnded() {
  const response = await fetch(location.href, { method: "HEAD" }).catch(() => null);
  return response?.status === 403;
}

/** A WebSocket of JSON that reconnects by itself. */
export function connect(path, { onMessage, onConnection, endsWithSitting = false }) {
  let socket;
  let closed = false;
  function open() {
    if (closed) return;
    socket = new WebSocket(location.origin.replace("http", "ws") + withToken(path));
    socket.onopen = () => onConnection(true);
    socket.onmessage = (event) => closed || onMessage(JSON.parse(event.data));
    socket.onclose = async ({ code }) => {
      if (closed) return;
      onConnection(false);
      // A new page keeps nothing of the last participant. If the link has ended, it asks for a new one.
      if (endsWithSitting && (code === SITTING_ENDED || (await linkHasEnded()))) location.reload();
      else setTimeout(open, 1000);
    };
  }
  open();
  return {
    send: (message) => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify(message)),
    close() {
      closed = true;
      socket.close();
    },
  };
}

export function clockText(seconds) {
  const whole = Math.round(Math.abs(seconds));
  return `${seconds <= -0.5 ? "−" : ""}${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}
