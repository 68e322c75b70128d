"use strict";
// Sorts the table of evaluations. Only the first rows are laid out, which keeps ten thousand of them quick.
const table = document.getElementById("evaluations");
if (table) {
  const body = table.tBodies[0], more = document.getElementById("more"), heads = [...table.tHead.rows[0].cells];
  const words = new Intl.Collator(undefined, { numeric: true });
  let rows = [...body.rows], visible = Number(table.dataset.page);

  const show = () => {
    rows.forEach((row, i) => { row.hidden = i >= visible; });
    more.hidden = visible >= rows.length;
    more.textContent = `Show more (${visible} of ${rows.length} are shown)`;
  };

  const sort = (head, column) => {
    const sign = head.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    heads.forEach((other) => other.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const keys = rows.map((row) => {
      const text = row.cells[column].textContent, number = Number(text.replace(/^(-?)inf$/, "$1Infinity"));
      // Numbers come first and empty cells last, in either direction.
      return { row, text, number, kind: text === "" ? 2 : Number.isNaN(number) ? 1 : 0 };
    });
    keys.sort((a, b) => a.kind - b.kind || sign * (a.kind ? words.compare(a.text, b.text) : a.number - b.number || 0));
    rows = keys.map((key) => key.row);
    body.replaceChildren();
    show();
    rows.forEach((row) => body.append(row));
  };

  heads.forEach((head, column) => head.addEventListener("click", () => sort(head, column)));
  more.addEventListener("click", () => { visible *= 3; show(); });
  show();
}
