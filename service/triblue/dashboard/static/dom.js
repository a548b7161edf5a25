// Builds and updates elements. Strings only ever become text nodes or attribute values, never markup.

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) => children.flat(Infinity).filter((child) => child);

/** `name` is a tag with its classes, such as "p.muted.small". Falsy children are left out. */
export function html(name, attributes = {}, ...children) {
  const [tag, ...classes] = name.split(".").filter((part) => part);
  return build(document.createElement(tag), { class: classes.join(" ") || null, ...attributes }, children);
}

export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** Gives `parent` these children, keeping the nodes that are there: focus and a half-made click survive. */
export function fill(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  wanted.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName || isAnotherCommand(old, node)) old.replaceWith(node);
    else if (old instanceof Text) old.data !== node.data && (old.data = node.data);
    else if (!old.isEqualNode(node)) adopt(old, node);
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

/** A button that would do something else must not inherit the focus, or a second Enter would press it. */
const isAnotherCommand = (old, node) => old.dataset?.order !== node.dataset?.order;

function adopt(old, node) {
  for (const name of old.getAttributeNames()) {
    if (!node.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of node.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  fill(old, [...node.childNodes]);
}
