"""What the reason for a stray peak names."""

from hemicell.service.rules.peaks import out_of_character


def test_of_many_microphones_a_few_are_named_and_the_rest_counted():
    reason = out_of_character([f"L{n}" for n in range(34)], 2, 1)
    assert reason.startswith("Microphones L0, L1, L2, L3 (and 30 more): ")
