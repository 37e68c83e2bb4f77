// What the API's words are called on the page.

export const RULES = {
  "r51-03": "UN R51.03, pass-by",
  "r138-02": "UN R138.02, AVAS",
  "eu-540": "EU 540/2014",
  "r51-03-s8": "UN R51.03, Supplement 8",
  "r51-asep-draft": "UN R51, ASEP draft",
  facility: "UN R51.03, facility file",
};

/** Those of a vehicle's campaign, as choices. */
export const REGULATIONS = Object.entries(RULES).filter(([name]) => name !== "facility");

export const KINDS = {
  ambient: "Ambient", calibration: "Calibration", background: "Background", wot: "Acceleration", crs: "Constant speed",
  asep: "ASEP", rd_asep: "RD-ASEP", coast: "Coast-by", rolling: "Tyres on the rollers", stationary: "Stationary",
  compressed_air: "Compressed air", constant: "Forward", reverse: "Reverse", standstill: "Standstill", shift: "Frequency shift",
  tone: "Constant tone", empty_dyno: "Empty dyno", free_field: "Free field", dyno_response: "Dyno response", coast_down: "Coast-down",
};

export const SIDES = [["left", "Left"], ["right", "Right"]];
export const LINES = [{ x: -10, label: "AA'" }, { x: 0, label: "PP'" }, { x: 10, label: "BB'" }];
export const isAvas = (campaign) => campaign.rules === "r138-02";
export const isFacility = (campaign) => campaign.rules === "facility";

export function runName(run) {
  const { kind, gear, point, speed_kmh, selector, mode, outlet } = { ...run.facility, ...run.request, ...run };
  const details = [gear && `gear ${gear}`, point, speed_kmh && `${speed_kmh} km/h`, kind === "standstill" && selector, outlet, mode !== "default" && mode];
  return [KINDS[kind], ...details.filter(Boolean)].join(", ");
}
