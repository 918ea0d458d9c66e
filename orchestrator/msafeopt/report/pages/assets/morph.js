"use strict";

// Scripts own what is inside these.
const OWNED = ".figure, select, input, output, #steering-said, #response-key";

/** Make `old` like `fresh` in place, so that the reader's scroll, focus and choices stay. */
function morph(old, fresh) {
  const wanted = [...fresh.childNodes], ids = new Set(wanted.map((node) => node.id));
  let here = old.firstChild;
  for (const node of wanted) {
    const twin = node.id && [...old.children].find((child) => child.id === node.id);
    while (here && here !== twin && (twin || (here.id && !ids.has(here.id)))) {
      const next = here.nextSibling;
      here.remove();
      here = next;
    }
    if (!here || here.nodeName !== node.nodeName || here.id !== node.id) {
      old.insertBefore(node, here);
      continue;
    }
    if (here.nodeType !== Node.ELEMENT_NODE) here.nodeValue = node.nodeValue;
    else if (!here.matches(OWNED) && !here.isEqualNode(node)) {
      for (const { name } of [...here.attributes]) if (name !== "open" && !node.hasAttribute(name)) here.removeAttribute(name);
      for (const { name, value } of node.attributes) here.setAttribute(name, value);
      morph(here, node);
    }
    here = here.nextSibling;
  }
  while (here?.nextSibling) here.nextSibling.remove();
  here?.remove();
}
