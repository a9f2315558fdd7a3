// Comforts for the patient's page, all of which works without them.
"use strict";

// Show a result as soon as there is one, asking less often the longer it takes.
function watchChecks({ ask, checking }, waitMs = 1000) {
  setTimeout(async () => {
    try {
      const answer = await fetch(ask);
      if (answer.redirected || (await answer.json()).checking !== Number(checking)) return location.reload();
    } catch {
      // A phone loses its network now and then.
    }
    watchChecks({ ask, checking }, Math.min(waitMs * 1.3, 15000));
  }, waitMs);
}

// Refuse a file that is too large before it costs mobile data, and show that one is on its way.
function watchUpload(form) {
  const file = form.elements.file, button = form.querySelector("button"), label = button.textContent;
  file.addEventListener("change", () => {
    file.setCustomValidity(file.files[0]?.size > Number(form.dataset.maxBytes) ? form.dataset.tooLarge : "");
    file.reportValidity();
  });
  form.addEventListener("submit", () => Object.assign(button, { disabled: true, textContent: "Sending…" }));
  addEventListener("pageshow", () => Object.assign(button, { disabled: false, textContent: label }));
}

if (document.body.dataset.checking) watchChecks(document.body.dataset);
document.querySelectorAll("form[data-max-bytes]").forEach(watchUpload);
