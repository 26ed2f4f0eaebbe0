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

/** Ask for a name. If `accept(name)` fails, the dialog stays, with the name and the reason. */
export function askName(question, suggestion, accept) {
  const input = html("input", { value: suggestion, required: true, spellcheck: "false" });
  const fault = html("p", { class: "fault" });
  const submit = async (event) => {
    event.preventDefault();
    try {
      await accept(input.value.trim());
      dialog.close();
    } catch (error) {
      fault.textContent = error.message;
    }
  };
  const buttons = [
    html("button", { class: "primary" }, "OK"),
    html("button", { type: "button", click: () => dialog.close() }, "Cancel"),
  ];
  const form = html("form", { submit }, html("label", {}, question, input), fault, buttons);
  const dialog = html("dialog", { close: () => dialog.remove() }, form);
  document.body.append(dialog);
  dialog.showModal();
  input.select();
}

export function download(name, text) {
  const href = URL.createObjectURL(new Blob([text]));
  html("a", { href, download: name }).click();
  URL.revokeObjectURL(href);
}
