// Everything on the page is built here, from nodes and text. No string is ever parsed as markup.

export const $ = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// update gives a node new children, and keeps those it can, so that a refresh
// spoils no click, focus or selection.
export function update(node, ...children) {
  children.forEach((child, i) => {
    const fresh = child instanceof Node ? child : document.createTextNode(child);
    const old = node.childNodes[i];
    if (!old) {
      node.append(fresh);
    } else if (old.isEqualNode(fresh)) {
      return;
    } else if (old instanceof Element && old.cloneNode().isEqualNode(fresh.cloneNode())) {
      update(old, ...fresh.childNodes);
    } else {
      old.replaceWith(fresh);
    }
  });
  while (node.childNodes.length > children.length) node.lastChild.remove();
}

// onClick handles the clicks on anything inside a node that has a data attribute of that name.
export function onClick(node, name, handle) {
  node.addEventListener("click", (event) => {
    const target = event.target.closest(`[data-${name}]`);
    if (target) handle(target.dataset[name]);
  });
}

// say shows a message in a node, or hides the node if there is none.
export function say(node, message) {
  node.hidden = !message;
  update(node, message ?? "");
}

export const pill = (tone, text = tone) => html("span", { class: `pill ${tone}` }, text);
export const facts = (pairs) => pairs.flatMap(([name, value]) => [html("dt", {}, name), html("dd", {}, value)]);
