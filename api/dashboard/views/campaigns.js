import { get } from "../api.js";
import { button, fill, h, notify, table, when } from "../dom.js";
import { RULES } from "../parts/names.js";

const PAGE = 50;

export default async function campaigns() {
  const found = h("div.stack");
  const search = h("input", { type: "search", "aria-label": "Search", placeholder: "Search name, rules or date", size: 30, maxlength: 200 });
  async function show(earlier = []) {
    const words = search.value;
    const page = await get(`/campaigns?${new URLSearchParams({ search: words, limit: PAGE, offset: earlier.length })}`);
    if (words !== search.value) return;
    const all = [...earlier, ...page];
    fill(found,
      all.length
        ? table(["Vehicle", "Category", "Regulation", "Opened", "Id"], all.map(({ id, vehicle, rules, created_at }) =>
          [h("a", { href: `#/campaign/${id}` }, vehicle.name), vehicle.category, RULES[rules], when(created_at), h("span.soft", id)]))
        : h("p.soft", words ? "No campaign matches." : "There is no campaign yet."),
      page.length === PAGE && h("div.row", button("Show more", () => show(all))));
  }
  search.addEventListener("input", () => show().catch((error) => notify(error.message)));
  await show();
  return [
    h("div.row.apart", h("h1", "Campaigns"), h("div.row", search, button("New campaign", () => (location.hash = "#/new"), { primary: true }))),
    h("div.card", found),
  ];
}
