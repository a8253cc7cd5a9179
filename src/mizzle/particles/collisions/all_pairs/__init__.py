"""Every pair in a cell, in continuous time within each step."""
