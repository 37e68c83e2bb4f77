import { get, post } from "../api.js";
import { button, h } from "../dom.js";
import { form } from "../form.js";
import { live } from "../live.js";
import { isAvas } from "../parts/names.js";
import { setupCards, withTyre } from "../parts/setup.js";

export default async function newCampaign() {
  const node = form("Create the campaign", create, setupCards(await get("/tyres")));
  async function create(values) {
    const setup = withTyre(values);
    if (setup.method === "B") setup.site = "outdoor";
    location.hash = `#/campaign/${(await post("/campaigns", setup)).id}`;
  }
  async function arrange() {
    const shown = isAvas({ rules: await node.elements.rules.parentNode.field.value() }) ? "r138" : "r51";
    for (const part of node.querySelectorAll("*")) if (part.family) part.hidden = part.family !== shown;
  }
  node.elements.rules.addEventListener("change", arrange);
  await arrange();
  const examples = Object.entries(live.cell.examples).map(([name, setup]) =>
    button(`Fill in the simulated ${name.toUpperCase()} car`, () => node.write(withLevels(setup))));
  return [h("div.row.apart", h("h1", "New campaign"), h("div.row", examples)), node];
}

/** The form takes a tyre's level and slope, where the example has its curves. */
function withLevels({ tyre, ...setup }) {
  function peak({ positions }) {
    const { alpha_db, beta_db } = positions.reduce((one, other) => (other.alpha_db > one.alpha_db ? other : one));
    return { level_db: Number(alpha_db.toFixed(1)), slope_db: beta_db };
  }
  return { ...setup, tyre: tyre && { ...tyre, left: peak(tyre.left), right: peak(tyre.right) } };
}
