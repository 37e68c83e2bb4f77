"""All of schemathesis's phases, against the simulated cell."""

from support.fuzzing import fuzz
from support.processes import running


def test_no_request_gives_a_server_error(tmp_path):
    with running("simulate", "--dir", tmp_path):
        done = fuzz(tmp_path / "cell.toml", examples=50, phases="examples,coverage,fuzzing,stateful")
    print("\n", *done.stdout.partition("Test cases:")[2].split("\n")[:2])
    assert done.returncode == 0, done.stdout[-5000:]
