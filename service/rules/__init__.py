"""The regulations as pure functions of a campaign and its readings."""
