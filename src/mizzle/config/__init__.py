"""Run directories as typed by people: namelists, print.in, tables and Pencil build files."""
