// Every element is made here, and strings only ever become text nodes and attribute values.

// Characters that show nothing, or that reorder their neighbours, could disguise a URL or an ID.
const unseen = /(?![\n\t])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;
const spelledOut = (text) => text.replace(unseen, (c) => `\\u{${c.codePointAt(0).toString(16)}}`);

// Lists are flattened and what is absent is dropped, so that `condition && node` can be a child.
const nodes = (children) => children.flat(Infinity)
  .filter((child) => child || child === 0)
  .map((child) => (child instanceof Node ? child : document.createTextNode(spelledOut(String(child)))));

function build(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value === false || value == null) continue;
    if (name.startsWith('on')) element.addEventListener(name.slice(2), value);
    else if (name.startsWith('--')) element.style.setProperty(name, value);
    else element.setAttribute(name, value === true ? '' : value);
  }
  element.append(...nodes(children));
  return element;
}

const isAttributes = (value) => value?.constructor === Object;

// h('a.chip', {href}, 'text') makes an element with classes, optional attributes and children.
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const element = build(document.createElement(tag), isAttributes(children[0]) ? children.shift() : {}, children);
  if (classes.length) element.classList.add(...classes);
  return element;
}

export const svg = (tag, attributes, ...children) =>
  build(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

export const fill = (parent, ...children) => parent.replaceChildren(...nodes(children));

const keyOf = (node) => node.dataset?.key;

// patch is fill for what is redrawn while someone reads it. It changes only what differs, so that
// focus, selection and scrolling survive. Listeners are not carried over, so an element that has any
// needs a data-key: it then stays with the new element of that key, wherever that is among its siblings.
export function patch(parent, ...children) {
  const wanted = nodes(children);
  const keys = new Set(wanted.map(keyOf));
  const keyed = new Map([...parent.children].filter(keyOf).map((node) => [keyOf(node), node]));
  keyed.forEach((node, key) => keys.has(key) || node.remove());
  wanted.forEach((node, i) => {
    let old = parent.childNodes[i];
    if (!old || keyOf(old) !== keyOf(node)) old = parent.insertBefore(keyed.get(keyOf(node)) ?? node, old ?? null);
    if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (old.isEqualNode(node)) return;
    else if (node instanceof Text) old.data = node.data;
    else {
      copyAttributes(node, old);
      patch(old, [...node.childNodes]);
    }
  });
  [...parent.childNodes].slice(wanted.length).forEach((node) => node.remove());
}

function copyAttributes(from, to) {
  for (const name of to.getAttributeNames()) {
    if (!from.hasAttribute(name)) to.removeAttribute(name);
  }
  for (const {name, value} of from.attributes) {
    // The Content-Security-Policy forbids the attribute, and allows the property.
    if (name === 'style') to.style.cssText = value;
    else to.setAttribute(name, value);
  }
}
