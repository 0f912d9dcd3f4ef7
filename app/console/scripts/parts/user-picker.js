// Chooses a user by id.

import { h } from "../dom.js";

/** `addressFor` gives the address of a user's page. */
export function userPicker(samples, addressFor) {
  const input = h("input", {
    required: true,
    list: "sample-users",
    placeholder: "User id",
    "aria-label": "User id",
    autocapitalize: "off",
  });
  const onsubmit = (event) => {
    event.preventDefault();
    location.hash = addressFor(input.value);
  };
  const suggestions = h(
    "datalist",
    { id: "sample-users" },
    samples.map((value) => h("option", { value })),
  );
  return h("form.picker", { onsubmit }, input, suggestions, h("button", "Show"));
}
