// Sorting and filtering. The controls are made here, so a page with scripts off has none that do nothing.
for (const table of document.querySelectorAll("table.sortable")) {
  const body = table.tBodies[0], rows = [...body.rows], heads = [...table.tHead.rows[0].cells];
  const name = (row) => row.cells[0].firstChild.textContent;
  const key = (cell) => ("order" in cell.dataset ? Number(cell.dataset.order) : -Infinity);

  heads.forEach((head, column) => {
    const button = document.createElement("button");
    button.append(...head.childNodes);
    head.append(button);
    button.addEventListener("click", () => {
      const first = column ? "descending" : "ascending", second = column ? "ascending" : "descending";
      const order = head.getAttribute("aria-sort") === first ? second : first;
      const compare = column
        ? (a, b) => key(a.cells[column]) - key(b.cells[column]) || 0
        : (a, b) => name(a).localeCompare(name(b), undefined, { numeric: true });
      heads.forEach((each) => each.removeAttribute("aria-sort"));
      head.setAttribute("aria-sort", order);
      body.append(...[...rows].sort((a, b) => (order === "ascending" ? compare(a, b) : compare(b, a))));
    });
  });

  const box = Object.assign(document.createElement("input"), { type: "search", placeholder: "Filter the rows" });
  const count = document.createElement("output");
  box.setAttribute("aria-label", box.placeholder);
  table.parentNode.before(box, count);
  box.addEventListener("input", () => {
    const wanted = box.value.trim().toLowerCase();
    for (const row of rows) {
      const texts = [...row.cells].flatMap((cell) => [...cell.childNodes].map((node) => node.textContent));
      row.hidden = !texts.some((text) => text.toLowerCase().includes(wanted));
      document.getElementById(row.querySelector("a").hash.slice(1)).hidden = row.hidden;
    }
    count.value = wanted && `${rows.filter((row) => !row.hidden).length} of ${rows.length} are shown.`;
  });
}
