"""The facility file of UN R51, Annex 8, 1. It is stored, measured and judged as a campaign."""
