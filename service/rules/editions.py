"""The editions of the pass-by rules, as their differences from UN R51.03 with Supplement 9."""

import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

EditionName = Literal["r51-03", "r51-03-s8", "r51-asep-draft", "eu-540"]

_OLDER_ASEP = (
    (r"Annex 7, 5\.\d(\.\d)?", "Annex 7, #5"),
    (r"Annex 7, 4(\.\d)*", "Annex 7, #6.2"),
    (r"Annex 7, 3\.5", "Annex 7, #4"),
    (r"Annex 7, 2\.4", "Annex 7, #2.5"),
    (r"3\.1\.3\.4\.1\.2", "3.1.3.1"),
    (r"3\.1\.3\.4\.2", "3.1.3.2"),
    (r"3\.1\.3\.3", "3.1.3"),
    (r"3\.2\.(6\.\d|7)", "3.2.6"),
    (r", #", ", "),
)
_EU = (
    *_OLDER_ASEP,
    (r"Annex 3, 3\.", "Annex II, 4."),
    (r"Annex 3, 2\.1\.3(\.\d)*", "Annex II, 3.1.2"),
    (r"Annex 3, 2\.2\.2(\.\d)*", "Annex II, 3.2.1"),
    (r"Annex 3, 1\.2", "Annex II, 2.3"),
    (r"Annex 3, 1\)", "Annex II, 2)"),
    (r"Annex 3, 2\.([12])\)", r"Annex II, 3.\1)"),
    (r"4\.1\.1 and 3\.1\.3", "4.1.1 and 4.1.3"),
    (r"(?<![\d.])6\.2\.2(\.\d)?", "Annex III"),
    (r"(?<![\d.])6\.2\.3", "Article 6"),
    (r"Annex 3", "Annex II"),
    (r"Annex 5", "Annex V"),
    (r"Annex 6", "Annex VI"),
    (r"Annex 7", "Annex VII"),
    (r"Annex 8", "UN R51, Annex 8"),
)


@dataclass(frozen=True)
class Edition:
    title: str
    is_older: bool = False
    """The text of 2014 or before: see the table of editions in the docs for all that this changes."""
    a_max: Decimal = Decimal("2.0")
    follows_cruise: bool = True
    """kP is 1 where the constant speed test is the louder."""
    resets_loud_tyres: bool = True
    """Annex 3, Appendix 2, 3.3.4 (b)."""
    has_limits: bool = True
    asep_production_db: int = 0
    """What the limits of ASEP rise by in a test of conformity of production."""
    citations: tuple[tuple[str, str], ...] = ()

    def cite(self, text: str) -> str:
        """The rules cite Supplement 9. This gives the same provision's place in this edition."""
        for pattern, place in self.citations:
            text = re.sub(pattern, place, text)
        return text


EDITIONS: dict[EditionName, Edition] = {
    "r51-03": Edition("UN R51.03, Supplement 9"),
    "r51-03-s8": Edition(
        "UN R51.03, proposal for Supplement 8", follows_cruise=False, resets_loud_tyres=False
    ),
    "eu-540": Edition(
        "Regulation (EU) No 540/2014, Council position", True, follows_cruise=False, citations=_EU
    ),
    "r51-asep-draft": Edition(
        "UN R51, draft with ASEP",
        is_older=True,
        a_max=Decimal("3.0"),
        follows_cruise=False,
        has_limits=False,
        asep_production_db=1,  # its 8.1
        citations=(*_OLDER_ASEP, ("Annex 7", "Annex 10"), ("Annex 6", "Annex 7"), ("Annex 5", "Annex 6")),
    ),
}
