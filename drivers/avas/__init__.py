"""Speed injection: a simulated speed for the vehicle's warning-sound system (AVAS)."""
