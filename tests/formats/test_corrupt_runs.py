"""A run with a corrupt sample, which the first release read as if it were true."""

import json
import lzma
import sqlite3
from contextlib import closing
from pathlib import Path

from hemicell.service.recording import Recording
from hemicell.service.records import Run
from hemicell.service.rereading import read_again
from support.corruption import with_samples


def test_it_is_revised_if_its_readings_are_those_of_that_sample_and_else_altered(tmp_path):
    packed = Path(__file__).with_name("harmless-pop.db.xz")
    (file := tmp_path / "old.db").write_bytes(lzma.decompress(packed.read_bytes()))
    with closing(sqlite3.connect(file)) as database:
        query = "SELECT run, setup, cell, data FROM runs JOIN recordings ON id = run_id ORDER BY number DESC"
        *texts, data = database.execute(query).fetchone()
    row = dict(zip(("run", "setup", "cell"), map(json.loads, texts), strict=True))
    recording = Recording.from_bytes(data)
    t = recording.marks["anchor_t"] + 1
    row["data"] = with_samples(recording, "engine_rpm", t, lambda _: 7000).to_bytes()

    def differences(n_max):
        return read_again(Run.model_validate(row["run"] | {"n_max": n_max}), row)

    altered, (note,) = differences(7000)
    assert not altered and f"this release would read {row['run']['n_max']}" in note
    assert len(differences(6900).altered) == 1
