"""Two hundred runs, each with a fault."""

from support.chaos import chaos


async def test_200_runs_with_random_faults(tmp_path):
    tally = await chaos(tmp_path, runs=200, seed=1)
    print(
        f"\n{dict(tally.outcomes)}: {len(tally.unsafe)} unsafe, {len(tally.lost)} lost,"
        f" {len(tally.wrong)} wrong; the worst valid run is {tally.worst_db:.2f} dB from the truth"
    )
    assert (tally.unsafe, tally.lost, tally.wrong) == ([], [], [])
