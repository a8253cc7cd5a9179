"""From the namelists to the rules, the initial state and the expected theory."""
