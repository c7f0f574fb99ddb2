// Labelled cells let a table fold into cards on a phone, as the lists do. Without them it scrolls.
for (const box of document.querySelectorAll(".admin .table:not(.listing)")) {
  const headings = [...box.querySelectorAll("thead th")].map((heading) => heading.textContent);
  for (const row of box.querySelectorAll("tbody tr")) {
    let column = 0;
    for (const cell of row.cells) {
      if (column) cell.dataset.label = headings[column];
      column += cell.colSpan;
    }
  }
  box.classList.add("listing");
}

// On a phone the menu starts folded and opens one group at a time, so the page is not pushed down.
if (matchMedia("(max-width: 52rem)").matches) {
  for (const group of document.querySelectorAll(".side details")) {
    group.open = false;
    group.name = "menu";
  }
  // Nor do filters that are not in use.
  const filters = [...document.querySelectorAll("[role=search] .field:not(.grow)")];
  if (filters.length > 2 && !filters.some((field) => field.querySelector("input, select").value)) {
    const more = Object.assign(document.createElement("button"), { type: "button", className: "button", textContent: "Filters…" });
    filters[0].parentElement.append(more);
    for (const field of filters) field.hidden = true;
    more.addEventListener("click", () => {
      for (const field of filters) field.hidden = false;
      filters[0].querySelector("input, select").focus();
      more.remove();
    });
  }
}
