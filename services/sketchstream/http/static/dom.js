// Builds the page from nodes and text. Nothing here parses markup, so a key can never become any.

export const byId = (id) => document.getElementById(id);

/** An element such as `td.number`, with children that may be nested in arrays, or absent. */
export function el(name, ...children) {
  const [tag, ...classes] = name.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.classList.add(...classes);
  return fill(node, children);
}

export function fill(node, ...children) {
  node.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return node;
}

/** A message, with what it has in backquotes set as code. */
export const prose = (text) => text.split(/`([^`]+)`/).map((part, place) => (place % 2 ? el("code", part) : part));

export const withProperties = (node, properties) => Object.assign(node, properties);

/** Sets a picker's [value, label] pairs, unless they are the same: that would close it while it is open. */
export function setOptions(select, pairs, chosen) {
  const present = [...select.options].map((option) => [option.value, option.textContent]);
  if (JSON.stringify(present) !== JSON.stringify(pairs)) {
    fill(
      select,
      pairs.map(([value, label]) => new Option(label, value)),
    );
  }
  if (select.value !== chosen) select.value = chosen;
}

export const button = (name, content, onclick, more) =>
  withProperties(el(name, content), { type: "button", onclick, ...more });

/** Names a node among its panel's, so that the focus can return to its successor. */
export function focusable(node, id) {
  node.dataset.focus = id;
  return node;
}

/** Fills a node anew, and leaves the focus and whatever was scrolled where the reader had them. */
export function refill(node, ...children) {
  const focus = node.contains(document.activeElement) && document.activeElement.dataset.focus;
  const scrolled = [...node.querySelectorAll(".scroll")].map(({ scrollTop, scrollLeft }) => ({
    scrollTop,
    scrollLeft,
  }));
  fill(node, children);
  node.querySelectorAll(".scroll").forEach((each, place) => Object.assign(each, scrolled[place]));
  if (!focus) return;
  const successors = [...node.querySelectorAll("[data-focus]")];
  const successor = successors.find((each) => each.dataset.focus === focus) ?? withProperties(node, { tabIndex: -1 });
  successor.focus({ preventScroll: true });
}
