// Asks for how long an alarm is to be shelved.

import { html } from "./dom.js";

const UNITS_S = { minutes: 60, hours: 3600, days: 86400 };

/** Resolves to the seconds, or to null if the operator thinks better of it. */
export function askShelveTime(name) {
  // It starts empty, so that a stray Enter shelves nothing.
  const amount = html("input", { type: "number", min: "0.01", step: "any", required: "", "aria-label": "Length" });
  const options = Object.entries(UNITS_S).map(([text, seconds]) => html("option", { value: seconds }, text));
  const unit = html("select", { "aria-label": "Unit of the length" }, options);
  unit.value = UNITS_S.hours;
  const cancel = html("button", { type: "button" }, "Cancel");
  const form = html(
    "form.stack",
    { method: "dialog" },
    html("h2", {}, `Shelve ${name}`),
    html("div.row", {}, "From now, for", amount, unit),
    html("div.row", {}, html("button", { value: "shelve" }, "Shelve"), cancel),
  );
  const dialog = html("dialog", {}, form);
  cancel.onclick = () => dialog.close();
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "shelve" ? amount.valueAsNumber * Number(unit.value) : null);
    };
  });
}
