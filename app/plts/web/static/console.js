// Conveniences only: every page works, and is as safe, without this file.
"use strict";

for (const button of document.querySelectorAll("[data-print]")) {
  button.hidden = false;
  button.addEventListener("click", () => window.print());
}

// Today where the participant is, whichever time zone the phone is set to.
for (const box of document.querySelectorAll("form[method=post] input[type^=date]")) {
  const timeZone = box.dataset.timezone ?? document.body.dataset.timezone;
  const timed = box.type !== "date";
  const row = Object.assign(document.createElement("div"), { className: "with-today" });
  const button = Object.assign(document.createElement("button"), {
    type: "button", className: "quiet", textContent: timed ? "Now" : "Today",
  });
  button.addEventListener("click", () => {
    // Swedish writes 2027-01-31 14:05:00, which is nearly what the box takes.
    const now = new Date().toLocaleString("sv-SE", { timeZone }).replace(" ", "T");
    box.value = now.slice(0, timed ? 16 : 10);
  });
  const focused = document.activeElement === box;
  box.replaceWith(row);
  row.append(box, button);
  if (focused) box.focus();
}

// A page restored by the back button may be out of date, or belong to a session that has ended.
window.addEventListener("pageshow", (event) => {
  if (event.persisted) location.replace(location.href.split("#")[0]);
});

// Coming back to the reply to a form then opens the form, and does not offer to send it again.
history.replaceState(null, "", location.href);

const RETRY_MILLISECONDS = 10000;

document.addEventListener("submit", (event) => {
  const form = event.target;
  if (form.method !== "post") return;
  if (form.ariaBusy) return event.preventDefault();
  form.ariaBusy = "true";
  if (form.elements.date_order) {
    event.preventDefault();
    upload(form, event.submitter);
  } else {
    // A reply can be lost, and sending again is safe.
    setTimeout(() => { form.ariaBusy = null; }, RETRY_MILLISECONDS);
  }
});

// Sent in the background, so that the file stays chosen between checking it and importing it.
async function upload(form, button) {
  const file = form.querySelector("[type=file]");
  try {
    const reply = await fetch(form.action, { method: "POST", body: new FormData(form, button) });
    if (reply.redirected) return location.assign(reply.url);
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    const main = page.querySelector("main");
    if (!main) throw new Error("The reply is not a page.");
    main.querySelector("[type=file]")?.replaceWith(file);
    document.querySelector("main").replaceWith(main);
    document.title = page.title;
    main.focus();
    window.scrollTo(0, 0);
  } catch {
    // As when the file was saved again after it was chosen: the browser then refuses to read it.
    form.ariaBusy = null;
    file.value = "";
    file.setCustomValidity("The upload failed. Choose the file again: a repeat is safe.");
    file.reportValidity();
    file.addEventListener("change", () => file.setCustomValidity(""), { once: true });
  }
}
