// Shows the curves of the chosen task, and dims the agents that are not chosen.
"use strict";

function update(section) {
  const chosen = [...section.querySelectorAll(".agents input")].map((box) => box.checked);
  for (const drawn of section.querySelectorAll("[data-place]")) {
    drawn.classList.toggle("dim", !chosen[drawn.dataset.place]);
  }
  const task = section.querySelector("select").selectedIndex;
  section.querySelectorAll(".curves .scroll").forEach((curves, index) => (curves.hidden = index !== task));
}

for (const curves of document.querySelectorAll(".curves")) {
  const section = curves.closest("section");
  section.querySelectorAll(".choices").forEach((choices) => (choices.hidden = false));
  section.addEventListener("change", () => update(section));
  update(section);
}
