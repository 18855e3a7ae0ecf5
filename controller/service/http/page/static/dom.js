// Builds and updates elements. Strings only ever become text, never markup.

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children.flat().filter(Boolean));
  return element;
}

export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export const byId = (id) => document.getElementById(id);

/** Like `replaceChildren`, but changes only what differs, so that focus and selected text survive. */
export function show(parent, ...children) {
  const wanted = children.flat().filter(Boolean);
  wanted.forEach((child, index) => {
    const node = typeof child === "string" ? new Text(child) : child;
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (!old.isEqualNode(node)) imitate(old, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

function imitate(old, node) {
  if (old instanceof Text) {
    old.data = node.data;
    return;
  }
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) old.setAttribute(name, value);
  show(old, [...node.childNodes]);
}

/** Rows change places as they are drawn. The focus follows its link, or falls to the card if that has gone. */
export function keepingFocus(draw) {
  const link = document.activeElement.closest("a");
  const [href, part] = [link?.getAttribute("href"), link?.closest(".card, #alarms")];
  draw();
  if (!part || (link.isConnected && link.getAttribute("href") === href)) return;
  const same = [...part.querySelectorAll("a")].find((each) => each.getAttribute("href") === href);
  if (!same) part.tabIndex = -1;
  (same ?? part).focus({ preventScroll: true });
}
