// Elements are built from nodes and never from markup, so that users' text stays text.

export const byId = (id) => document.getElementById(id);

function build(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node.addEventListener(name, value);
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter(Boolean));
  return node;
}

/** An HTML element. An attribute whose value is a function listens for that event. */
export const html = (tag, attributes = {}, ...children) =>
  build(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Text with Markdown's `code` and **bold** set as such. */
export const prose = (text) =>
  text.split(/(`[^`]+`|\*\*[^*`]+\*\*)/).map((part, index) => {
    if (index % 2 === 0) return part;
    return part[0] === "`" ? html("code", {}, part.slice(1, -1)) : html("b", {}, part.slice(2, -2));
  });

let noticeTimer;

/** Show a message over the canvas. One that offers actions, by label, stays until answered. */
export function notify(message, actions = {}) {
  const notice = byId("notice");
  const close = () => (notice.hidden = true);
  const buttons = Object.entries({ ...actions, Close: () => {} }).map(([label, action]) =>
    html("button", { click: () => (close(), action()) }, label),
  );
  const sentence = message.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase());
  notice.replaceChildren(sentence, ...buttons);
  notice.hidden = false;
  clearTimeout(noticeTimer);
  if (buttons.length === 1) noticeTimer = setTimeout(close, 10_000);
}
