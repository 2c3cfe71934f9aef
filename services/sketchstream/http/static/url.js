// The URL, which holds every choice, so that a link shows the same.

const given = () => new URLSearchParams(location.search);

export const chosen = (name) => given().get(name) || null;

export const allChosen = (name) => [...new Set(given().getAll(name))].filter(Boolean);

/** With repeats, in their order. */
export const listChosen = (name) => given().getAll(name).filter(Boolean);

export const everyChoice = () => [...given()].filter(([, value]) => value);

/** This page's address with some choices changed. A list is repeated, and null takes the choice out. */
export function linkTo(changes) {
  const choices = given();
  for (const [name, value] of Object.entries(changes)) {
    choices.delete(name);
    for (const each of [value].flat()) if (each) choices.append(name, each);
  }
  return `?${choices}`;
}

export function choose(changes) {
  if (linkTo(changes) !== linkTo({})) history.pushState(null, "", linkTo(changes));
  dispatchEvent(new PopStateEvent("popstate"));
}

/** The changes that take out each [name, value]. */
export function without(pairs) {
  const isGone = (name, value) => pairs.some((pair) => pair[0] === name && pair[1] === value);
  return Object.fromEntries(pairs.map(([name]) => [name, listChosen(name).filter((value) => !isGone(name, value))]));
}
