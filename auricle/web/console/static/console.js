// A convenience only: a key goes to the field that names it.
"use strict";

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.matches("input, textarea, select")) return;
  const field = [...document.querySelectorAll("[data-key]")].find(({ dataset }) => dataset.key === event.key);
  if (!field) return;
  event.preventDefault();
  field.focus();
  if (field.matches("input")) field.select(); // but not a textarea, where the next key would wipe out a conclusion
});
