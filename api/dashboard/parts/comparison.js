// What a campaign's recordings say with another tyre, edition or phase.

import { get, post } from "../api.js";
import { button, card, figure, fill, fixed, h } from "../dom.js";
import { choice, fields, form } from "../form.js";
import { REGULATIONS } from "./names.js";
import { passByFigures } from "./result.js";
import { tyreSetChoice } from "./setup.js";

export function comparison(path, sets) {
  const outcome = h("div.columns");
  const editions = REGULATIONS.filter(([name]) => name !== "r138-02");
  async function compare(other) {
    const { original, alternative } = await post(`${path}/comparison`, other);
    fill(outcome, card("As measured", passByFigures(original)), card("The alternative", passByFigures(alternative)));
  }
  async function analyse() {
    const found = await get(`${path}/analysis`);
    fill(outcome, h("div.figures",
      figure("Tyres", fixed(found.tyre_share_pct, 0), "% of the sound"),
      figure("Power train", fixed(found.powertrain_share_pct, 0), "%"),
      figure("The tyres could be louder by", fixed(found.tyre_headroom_db), "dB")));
  }
  const asking = form("Compare", compare, fields(
    tyreSetChoice("Other tyre set", sets, "The same"),
    choice("rules", "Other edition", [[undefined, "The same"], ...editions]),
    choice("phase", "Other phase", [[undefined, "The same"], [1, "1"], [2, "2"], [3, "3"]])));
  asking.lastChild.append(button("Show the shares of tyre and power train", analyse));
  return Object.assign(card("Judge the recordings again", asking, outcome), { forget: () => fill(outcome) });
}
