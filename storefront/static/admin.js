// On a phone the menu starts folded and opens one group at a time, so the page is not pushed down.
if (matchMedia("(max-width: 52rem)").matches) {
  for (const group of document.querySelectorAll(".side details")) {
    group.open = false;
    group.name = "menu";
  }
}
