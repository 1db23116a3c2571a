const form = document.querySelector("form");

// Entries are set as text, so that markup in one is shown and never run.
async function load(options) {
  const response = await fetch("api/entries", options);
  document.querySelector("[role=alert]").textContent = response.ok ? "" : await response.text();
  if (!response.ok) return;
  const { title, entries } = await response.json();
  document.title = document.querySelector("h1").textContent = title;
  const items = entries.map((text) => Object.assign(document.createElement("li"), { textContent: text }));
  document.querySelector("ul").replaceChildren(...items);
  if (options) form.reset();
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  load({ method: "POST", body: form.elements.text.value });
});
load();
