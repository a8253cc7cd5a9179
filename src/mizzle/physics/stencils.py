"""Sixth-order central differences: the weights at distances 0 to 3. The first is odd, the second even."""

FIRST = (0.0, 45 / 60, -9 / 60, 1 / 60)
SECOND = (-490 / 180, 270 / 180, -27 / 180, 2 / 180)
