"""The forms in which a campaign can be written, by the ending of the file."""

from collections.abc import Callable

from .dossier import Dossier
from .pdf import as_pdf
from .sheets import results_xlsx, runs_csv

FORMS: dict[str, Callable[[Dossier], bytes]] = {
    ".pdf": as_pdf,
    ".csv": runs_csv,
    ".xlsx": results_xlsx,
    ".json": lambda dossier: dossier.readings,
}
