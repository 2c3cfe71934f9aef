// A form for one condition on an event, which makes both the filters and a funnel's steps.

import { el, setOptions, withProperties } from "../dom.js";
import { equalityInSql, fieldNamed, filterable, isNumber, nameInSql, textInSql } from "../filters.js";
import { suggest } from "./suggestions.js";

const TYPED = "(sql)";
const OF_KEYS = ["is", "is not", "contains", "starts with"];
const OF_NUMBERS = ["is", "is not", ">", ">=", "<", "<="];

/** `add` gets the condition's `sql`, and for an equality also its text as `where`. */
export function conditionForm(id, action, add) {
  const field = withProperties(el("select"), { ariaLabel: "Field" });
  const sign = withProperties(el("select"), { ariaLabel: "Test" });
  const value = withProperties(el("input"), { ariaLabel: "Value", required: true, autocomplete: "off" });
  const values = withProperties(el("datalist"), { id: `${id}-values` });
  value.setAttribute("list", values.id);
  const node = withProperties(el("form.condition", field, sign, value, values, el("button", action)), { id });
  let scope;

  function showTests() {
    const known = fieldNamed(scope.stream, field.value);
    const isInRows = scope.stream.rows?.columns.includes(field.value);
    const tests = known?.list ? OF_KEYS.slice(0, 2) : !isInRows ? ["is"] : known.type === "key" ? OF_KEYS : OF_NUMBERS;
    const pairs = tests.map((test) => [test, test]);
    setOptions(sign, pairs, tests.includes(sign.value) ? sign.value : "is");
    sign.hidden = !known;
    value.placeholder = known ? known.description : "status >= 500 AND url LIKE '/a%'";
  }

  field.onchange = () => {
    values.replaceChildren();
    value.setCustomValidity("");
    showTests();
  };
  value.oninput = value.onfocus = () => {
    value.setCustomValidity("");
    if (field.value !== TYPED) suggest(values, scope, field.value, value.value);
  };
  node.onsubmit = (event) => {
    event.preventDefault();
    const [known, text, test] = [fieldNamed(scope.stream, field.value), value.value, sign.value];
    if (known?.type === "number" && !isNumber(text)) {
      value.setCustomValidity(`${known.name} is a number, such as 404 or 2.5.`);
      return value.reportValidity();
    }
    value.value = "";
    if (!known) return add({ sql: text.trim() });
    if (test.startsWith("is")) {
      const where = `${known.name}${test === "is" ? "=" : "!="}${text}`;
      return add({ sql: equalityInSql(known, text, test !== "is"), where });
    }
    const name = nameInSql(known.name);
    add({
      sql:
        known.type === "number" ? `${name} ${test} ${text}` : `${test.replace(" ", "_")}(${name}, ${textInSql(text)})`,
    });
  };

  function show(current) {
    scope = current;
    const pairs = filterable(scope.stream).map(({ name }) => [name, name]);
    if (scope.stream.rows) pairs.push([TYPED, "SQL…"]);
    node.hidden = !pairs.length;
    if (!pairs.length) return;
    setOptions(field, pairs, pairs.some(([name]) => name === field.value) ? field.value : pairs[0][0]);
    showTests();
  }
  return { node, show };
}
