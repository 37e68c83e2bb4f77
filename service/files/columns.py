"""The columns of each kind of table, with their headers and words in English, German, French and Chinese."""

from enum import Enum

from ...drivers.table_columns import (
    CELSIUS,
    DB,
    ENGINE_SPEED,
    FREQUENCY,
    HERTZ,
    KMH,
    LEVEL,
    METRES,
    POSITION,
    RPM,
    SECONDS,
    SPEED,
    TEMPERATURE,
    Column,
    combined,
    plain,
    words,
)
from ..rules.r138.limits import BANDS_HZ


class Cross(Enum):
    """A sign that means yes or no, depending on the other cells of its column."""

    TICK = "x"
    """Yes, unless the column has another word for yes."""
    STRIKE = "×"
    """No, if the column has a word for yes."""

    def __str__(self) -> str:
        return self.value


_NO = (
    "no n false 0 none nein falsch non faux ne nie nej nee nem não falso nepravda fałsz hamis нет ложь"
    " 否 不 不是 假 无 いいえ なし 無 아니오 아니요 없음 ☐ □"
)
_YES = (
    "yes y true 1 ja j wahr oui vrai ano áno tak igen sí sim vero verdadero pravda prawda igaz да истина"
    " 是 真 有 はい あり 예 네 ✓ ✔ ✅ ☑ √"
)
_GOOD = "valid good io gültig gueltig valide valable 有效 合格 有効 유효"
_BAD = "invalid notvalid bad nok notok ng nio ungültig ungueltig invalide nonvalide 无效 不合格 無効 무효"
_CROSSES = dict.fromkeys("x☒", Cross.TICK) | dict.fromkeys("×✗✘✕❌", Cross.STRIKE)
_FLAG = dict.fromkeys(_NO.split(), False) | dict.fromkeys(f"{_YES} ok ○ 〇 ◯".split(), True) | _CROSSES
_VALID = _FLAG | dict.fromkeys(_GOOD.split(), True) | dict.fromkeys(_BAD.split(), False)
SAYS_INVALID = frozenset(map(plain, _BAD.split()))
MARKED = "Marked in the table."
_DISCARD = (
    dict.fromkeys(f"{_NO} {_GOOD} keep behalten garder conserver 保留".split(), False)
    | dict.fromkeys([*_YES.split(), *_CROSSES], MARKED)
    | {"ok": ValueError("should be yes, no or a reason")}
)

_SIDE_WORDS = {
    "left": "left leftside lh links li linkeseite gauche côtégauche 左 左侧 左边 左側",
    "right": "right rightside rh rechts re rechteseite droite droit côtédroit 右 右侧 右边 右側",
}
_SIDE = Column(
    "side",
    "seite côté 侧 侧别 左右 测量侧",
    words=words(left=f"l g {_SIDE_WORDS['left']}", right=f"r d {_SIDE_WORDS['right']}"),
)
_LEVELS = [
    *(
        Column(f"{side}_db", f"{names} l{side[0]} {combined(LEVEL, names)}", DB, is_reading=True)
        for side, names in _SIDE_WORDS.items()
    ),
    Column("level_db", LEVEL, DB, is_reading=True, of_side="{}_db"),
    _SIDE,
]
_AIR = Column(
    "air_c",
    f"air tair ambient {TEMPERATURE} {combined(TEMPERATURE, 'air ambient luft umgebungs ambiante delair')}"
    " luft tluft 气温 环境温度 空气温度",
    CELSIUS,
)
_ANY_RUN = [
    *_LEVELS,
    _AIR,
    Column(
        "wind_ms",
        "wind windspeed windgeschwindigkeit vent vitesseduvent 风速",
        {"ms": 1.0, "kmh": 1 / 3.6, "米秒": 1.0},
    ),
    Column("mode", "modus fahrmodus 模式 驾驶模式"),
    Column(
        "discard",
        "discarded discardreason reject rejected exclude excluded invalid verworfen verwerfen ungültig"
        " ungueltig gestrichen rejeté rejet écarté exclu annulé invalide 作废 剔除 舍弃 无效 废弃",
        words=_DISCARD,
    ),
    Column(
        "valid", "isvalid validity gültig gueltig valide valable validité 有效 是否有效 有效性", words=_VALID
    ),
]
CHECKS = {
    "calibration": "cal kalibrierung étalonnage calibrage 校准",
    "background": "bgn hintergrund hintergrundgeräusch fremdgeräusch bruitdefond 背景 背景噪声 本底噪声",
    "ambient": "umgebung ambiance 环境",
}
"""The kinds of entry that are no runs of the vehicle."""
_KINDS = (
    "type test condition testtype runtype art typ messart prüfart prüfung versuchsart fahrzustand betriebsart"
    " typedessai typeessai nature 类型 工况 试验类型 试验工况 测试类型 类别"
)
_CONSTANT = (
    "cruise const constant constantspeed konstant konstantfahrt constante vitesseconstante stabilisé"
    " vitessestabilisée 匀速 等速 匀速行驶"
)
_ORDINALS = "st nd rd th gear gang e er re ere eme rapport 档 挡 速"
_GEARS = {
    word: float(gear)
    for gear, numeral in enumerate("一二三四五六七八九十", start=1)
    for word in (f"gear{gear}", f"gang{gear}", f"{gear}단", f"{numeral}档", f"{numeral}挡")
}
_AT = {
    "aa": "aa ataa beiaa enaa aa线 entry ein einfahrt entrée dentrée 入线 进线",
    "pp": "pp atpp beipp enpp pp线 mitte milieu 中线",
    "bb": "bb atbb beibb enbb bb线 exit aus ausfahrt sortie desortie 出线",
}
_SPEEDS = {line: f"{names} {combined(SPEED, names)}" for line, names in _AT.items()}

R51_RUNS = [
    Column(
        "kind",
        _KINDS,
        words=words(
            wot="acc accel acceleration fullthrottle wideopenthrottle volllast vollast vollgas beschleunigung"
            " beschleunigt pleinecharge pleinsgaz 加速 全油门 加速行驶 全油门加速",
            crs=_CONSTANT,
            coast="coastby coasting rollen ausrollen vorbeirollen rouelibre 滑行",
            stationary="stand standgeräusch àlarrêt 定置 定置噪声",
            compressed_air="druckluft aircomprimé 压缩空气",
            **dict.fromkeys(("asep", "rd_asep", "rolling"), ""),
            **CHECKS,
        ),
    ),
    Column(
        "gear",
        "gearno gang gangstufe rapport rapportdeboîte 档位 挡位 档 挡",
        dict.fromkeys(_ORDINALS.split(), 1.0),
        words={"d": None, "auto": None} | _GEARS,
    ),
    *(Column(f"v_{line}", _SPEEDS[line], KMH) for line in ("aa", "bb")),
    Column("v_pp", f"{SPEED} {_SPEEDS['pp']}", KMH),
    Column("n_bb", f"rpm {ENGINE_SPEED} {combined(ENGINE_SPEED, _AT['bb'])}", RPM, is_large=True),
    *_ANY_RUN,
    Column("v_test", "testspeed prüfgeschwindigkeit vitessedessai 试验车速", KMH),
    *(Column(f"v_{end}", combined(SPEED, end), KMH) for end in ("min", "max")),
    Column("v_bb_target", "", KMH),
    Column("n_max", combined(ENGINE_SPEED, "max"), RPM, is_large=True),
    Column("engine_rpm", "", RPM, is_large=True),
    Column(
        "surface_c",
        "surface surfacetemperature tracktemperature fahrbahntemperatur températuredelapiste 路面温度",
        CELSIUS,
    ),
    Column("pedal_pct", "pedal fahrpedal pédale 踏板 油门开度", {"%": 1.0}),
    Column(
        "point", "punkt", words={f"p{n}": f"P{n}" for n in range(1, 5)} | words(extra="", reference="ref")
    ),
    Column("outlet", "mündung 排气口"),
    Column("event", "ereignis événement 事件"),
]
R138_RUNS = [
    Column(
        "kind",
        _KINDS,
        words=words(
            constant=f"forward vorwärts marcheavant 前进 {_CONSTANT}",
            reverse="rückwärts rückwärtsfahrt marchearrière 倒车",
            standstill="stillstand stand arrêt àlarrêt 静止",
            shift="frequencyshift frequenzverschiebung frequenzänderung variationdefréquence 频移",
            **CHECKS,
        ),
    ),
    Column("method", "methode verfahren 方法", words={letter: letter for letter in "ABCD"}),
    Column(
        "speed_kmh",
        "nominalspeed targetspeed vtest sollgeschwindigkeit vsoll vitessenominale vitessecible"
        " 目标车速 名义车速",
        KMH,
    ),
    Column(
        "v_kmh", "v actualspeed istgeschwindigkeit vist vitesseréelle vitessemesurée 实际车速 实测车速", KMH
    ),
    *_ANY_RUN,
    Column(
        "selector", "wählhebel fahrstufe sélecteur 档位 挡位", words=words(drive="d", reverse="r", park="p")
    ),
    *(
        Column(f"{side}_hz", combined(FREQUENCY, names), HERTZ, is_large=True, is_reading=True)
        for side, names in _SIDE_WORDS.items()
    ),
    Column("hz", FREQUENCY, HERTZ, is_large=True, is_reading=True, of_side="{}_hz"),
    *(Column(f"{place}_db", f"{place} l{place} level{place}", DB) for place in ("ahead", "behind")),
    *(Column(f"v_{end}", combined(SPEED, end), KMH) for end in ("min", "max")),
    *(Column(key, words=_FLAG) for key in ("engine_running", "avas_heard")),
    *(
        Column(f"{side}_{hz}", " ".join(f"{name}{hz} {name}{hz}hz" for name in names.split()), DB)
        for side, names in _SIDE_WORDS.items()
        for hz in BANDS_HZ
    ),
    *(Column(f"band_{hz}", f"{hz} {hz}hz", DB, of_side=f"{{}}_{hz}") for hz in BANDS_HZ),
]
_X = Column("x_m", f"x {POSITION} {combined('x', POSITION)}", METRES)
_RUN = "runno pass lauf laufnr messung fahrt versuch essai passage 次数 试验次数 测量次数"
TYRE_CURVE = [
    _SIDE,
    _X,
    *(
        Column(f"{name}_db", f"{name} {letter}", DB)
        for name, letter in zip(("alpha", "beta", "gamma", "delta", "epsilon"), "αβγδε", strict=True)
    ),
]
TYRE_TRACES = [
    Column("run", _RUN, is_label=True),
    _X,
    Column("v_kmh", SPEED, KMH),
    Column("a_ms2", "a acceleration beschleunigung 加速度", {"ms2": 1.0}),
    *_LEVELS,
    _AIR,
]
COAST_DOWN = [
    Column("run", _RUN, is_label=True),
    Column("direction", "dir heading way richtung fahrtrichtung sens 方向"),
    Column("t_s", "t time elapsed elapsedtime zeit temps durée 时间", SECONDS),
    Column("v_kmh", SPEED, KMH),
]
