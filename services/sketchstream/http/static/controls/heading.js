// The lists of streams and views, the title, and the search for a meter.

import { byId, el, fill, withProperties } from "../dom.js";
import { choose, linkTo } from "../url.js";
import { suggest } from "./suggestions.js";

/** Links that keep every other choice. The same names keep their nodes, and so the focus. */
function showLinks(list, links) {
  if (links.map(({ text }) => text).join("") !== list.textContent) {
    fill(
      list,
      links.map(({ text }) => el("a", text)),
    );
  }
  links.forEach(({ changes, isCurrent }, place) => {
    const onclick = (event) => {
      if (event.ctrlKey || event.metaKey || event.shiftKey) return;
      event.preventDefault();
      choose(changes);
    };
    withProperties(list.children[place], { href: linkTo(changes), ariaCurrent: isCurrent ? "page" : null, onclick });
  });
}

export function showStreams(streams, current) {
  const link = (each) => ({ text: each.stream, changes: { stream: each.stream }, isCurrent: each === current });
  showLinks(byId("streams"), streams.map(link));
}

export function showHeading(scope, views, current) {
  const { stream, meter } = scope;
  document.title = [meter, stream.stream, "Sketchstream"].filter(Boolean).join(" · ");
  fill(byId("stream"), meter ? ["Meter ", el("bdi", meter)] : stream.stream);
  fill(byId("about"), [stream.description, `Times in ${scope.zone}`].filter(Boolean).join(" · "));
  const link = (view) => ({ text: view.title, changes: { view: view.id }, isCurrent: view === current });
  showLinks(byId("views"), views.map(link));
  byId("scope").hidden = Boolean(current.asksOnce);
  byId("find-meter").hidden = !scope.ofMeters;
  byId("meter").oninput = byId("meter").onfocus = () => suggest(byId("meters"), scope, stream.key, byId("meter").value);
  byId("controls").hidden = false;
}

byId("find-meter").onsubmit = (event) => {
  event.preventDefault();
  choose({ key: byId("meter").value.trim(), view: null });
  byId("meter").value = "";
};
