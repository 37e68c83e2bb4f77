"""The sound expectation model of RD-ASEP (Annex 9, Appendix 1). Formula numbers are those of Appendix 4."""

from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple, Self

from .anchor import anchor_of, at_full_load
from .campaign import Setup
from .light import Motion
from .options import RdAsepOptions
from .rounding import decibels, energy, exact, round_half_up
from .urban import Urban

_SHIFT_RPM, _BETA, _ALPHA_1, _ALPHA_2 = 5000, 8, Decimal("0.17"), Decimal("0.40")
_TYRE_LOW, _TYRE_HIGH, _MECHANICAL_LOW, _DYNAMIC_LOW = 20, 40, 60, 50
_NO_ENGINE_SPEED = "n_bb of the runs of Annex 3 (Annex 9, Appendix 1, 2.2.1.2)"


class Column(NamedTuple):
    """Of Appendix 2."""

    tyre_share: Decimal
    mechanical_high: int
    dynamic_high: int


_WITH_ENGINE, _WITHOUT = Column(Decimal("0.9"), 115, 105), Column(Decimal("0.95"), 85, 75)


class ModelError(Exception):
    """Annex 3 has not given what the model needs."""


def virtual_rpm(kmh: Decimal, kmh_per_1000: int = 30) -> Decimal:
    """Formula 3.2.2."""
    return round_half_up(kmh * 1000 / kmh_per_1000, -1)


def performance_of(kmh: Decimal, a: Decimal) -> Decimal:
    """Return v·a in m²/s³ (Annex 9, 4.5.4.2). Dividing first would lose a tie such as 9.75."""
    return round_half_up(kmh * a / Decimal("3.6"), 1)


@dataclass(frozen=True)
class Expectation:
    column: Column
    has_avas: bool
    v_test: Decimal
    l_acc: Decimal
    v_acc: Decimal
    n_acc: Decimal
    a_acc: Decimal
    l_crs: Decimal
    n_crs: Decimal
    l_tyre: Decimal
    """L_REF_TR."""

    @classmethod
    def of(cls, setup: Setup, options: RdAsepOptions, motion: Motion, urban: Urban, limit_db: int) -> Self:
        """2.2 and 3.2.2 to 3.2.5."""
        wot, crs = motion.wot[0], motion.crs[0] if motion.crs else None
        is_electric, is_hybrid = options.propulsion == "electric", options.propulsion == "hybrid"
        l_acc, v_acc, n_acc = at_full_load(setup, wot, crs)
        v_test = (
            Decimal(50) if wot.condition.v_test == 50 else crs.v_bb if crs else exact(wot.condition.v_test)
        )
        l_crs, n_crs = (anchor_of(crs).level_db, crs.n_bb) if crs else (l_acc - Decimal("1.1"), None)
        wot_is_electric, crs_is_electric = (
            is_hybrid and not ran for ran in (options.engine_in_wot, options.engine_in_crs)
        )
        for series, is_virtual in ((wot, wot_is_electric), (crs, crs_is_electric)):
            if (
                series
                and series.n_bb
                and not (is_electric or is_virtual or all(s.run.n_bb for s in series.used))
            ):
                raise ModelError(_NO_ENGINE_SPEED)
        if is_electric:
            n_acc, n_crs = virtual_rpm(v_acc), virtual_rpm(v_test)
        if crs is None and wot.condition.gear and (is_electric or not n_acc):  # 3.2.5.2.1
            n_acc = virtual_rpm(v_acc, 20)
        if crs_is_electric:
            l_crs += Decimal("0.5") if crs else 0
            n_crs = _geared(v_test, options.crs_rpm_per_kmh) if options.coupled else virtual_rpm(v_test)
        if wot_is_electric:
            if (kp := urban.kp or Decimal(0)) < 1:
                l_acc = round_half_up((limit_db - kp * l_crs) / (1 - kp), 1)
            uncoupled = virtual_rpm(v_test if crs_is_electric and crs else v_acc, 20)
            n_acc = _geared(v_acc, options.wot_rpm_per_kmh) if options.coupled else uncoupled
        if crs is None and n_acc and not crs_is_electric:  # 3.2.5.2
            n_crs = round_half_up(n_acc * v_test / v_acc, -1) if wot.condition.gear else virtual_rpm(v_test)
        if not (n_acc and n_crs and wot.a > 0):
            raise ModelError(_NO_ENGINE_SPEED)
        column = _WITHOUT if is_electric else _WITH_ENGINE
        l_tyre = (
            decibels(column.tyre_share * energy(l_crs)) if options.tyre_db is None else exact(options.tyre_db)
        )
        if l_tyre >= l_crs:
            raise ModelError(
                f"a tyre_db below the constant speed level of {l_crs} dB (Annex 9, Appendix 1, 2.3.1)"
            )
        return cls(column, bool(setup.vehicle.avas), v_test, l_acc, v_acc, n_acc, wot.a, l_crs, n_crs, l_tyre)

    @property
    def l_mechanical(self) -> Decimal:
        """L_REF_PT (2.5)."""
        return decibels(energy(self.l_crs) - energy(self.l_tyre))

    @property
    def l_dynamic(self) -> Decimal:
        """L_REF_DYN (2.6)."""
        return self.l_mechanical - 15

    @property
    def delta_dynamic(self) -> Decimal:
        """2.7."""
        tyre_db = _TYRE_LOW * (self.v_acc / self.v_test).log10() + self.l_tyre
        mechanical_db = _MECHANICAL_LOW * _lg(self.n_acc, self.n_crs) + self.l_mechanical
        rest = energy(self.l_acc) - energy(tyre_db) - energy(mechanical_db)
        return (
            Decimal(10)
            if self.l_acc - self.l_crs < Decimal("1.1") or rest <= 0
            else decibels(rest) - self.l_dynamic
        )

    def level_db(self, v_bb: Decimal, n_bb: Decimal, performance: Decimal, load: Decimal) -> Decimal:
        """L_TEST_EXP (3.3 to 3.8), unrounded."""
        tyre_db = (_TYRE_LOW if v_bb <= self.v_test else _TYRE_HIGH) * (
            v_bb / self.v_test
        ).log10() + self.l_tyre
        slope = _MECHANICAL_LOW if n_bb <= self.n_crs else self.column.mechanical_high
        mechanical_db = slope * _lg(n_bb, self.n_crs) + self.l_mechanical
        slope = _DYNAMIC_LOW if n_bb <= self.n_acc else self.column.dynamic_high
        dynamic_db = slope * _lg(n_bb, self.n_acc) + self.l_dynamic
        beyond = performance / max(performance_of(self.v_acc, self.a_acc), Decimal("0.1"))
        performance_db = min(_BETA * beyond.log10(), Decimal(10)) if beyond > 1 else 0
        share = (1 - _ALPHA_1 / (load + _ALPHA_2)) / (1 - _ALPHA_1 / (1 + _ALPHA_2))
        dynamic_db += (self.delta_dynamic + performance_db) * share + Decimal("0.3")
        avas_db = Decimal(0)
        if self.has_avas and v_bb <= self.v_test:
            avas_db = (self.l_acc - 58) * (1 - (v_bb / self.v_test) ** Decimal("0.75"))
        return decibels(energy(tyre_db) + energy(mechanical_db) + energy(dynamic_db)) + avas_db + 2


def _lg(rpm: Decimal, anchor_rpm: Decimal) -> Decimal:
    return ((rpm + _SHIFT_RPM) / (anchor_rpm + _SHIFT_RPM)).log10()


def _geared(kmh: Decimal, rpm_per_kmh: float | None) -> Decimal:
    return round_half_up(kmh * exact(rpm_per_kmh or 0), -1)
