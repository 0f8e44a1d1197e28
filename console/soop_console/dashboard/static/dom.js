// Elements are built, never parsed, so a name from the network can only ever be text.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat(Infinity).filter(Boolean));
  return element;
}

export const byId = (id) => document.getElementById(id);

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const show = (id, ...children) =>
  byId(id).replaceChildren(...children.flat(Infinity).filter(Boolean));

/** Leaves unchanged words alone, so that a screen reader does not repeat them. */
export function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}
