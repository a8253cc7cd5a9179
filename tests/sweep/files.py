"""Tables as users' programs write them."""


def write_table(setup, columns, is_matrix=False):
    """Adds a file with these columns to the set-up, and returns its name. A matrix keeps its columns as they are."""
    columns = {name: [f"{value:.12g}" for value in values] for name, values in columns.items()}
    if not is_matrix:
        if setup.sometimes(0.2):
            columns["station"] = ["7"] * len(next(iter(columns.values())))
        columns = {str(name): columns[name] for name in setup.rng.permutation(list(columns))}
    header, rows = list(columns), list(zip(*columns.values(), strict=True))
    separator, style = setup.pick(",", ", ", ";", "\t", " "), setup.pick("plain", "plain", "numpy", "R", "all quoted")
    if style in ("R", "all quoted"):
        header = [f'"{name}"' for name in header]
    if style == "all quoted":
        rows = [[f'"{cell}"' for cell in row] for row in rows]
    lines = [separator.join(row) for row in (header, *rows)]
    if style == "numpy":
        lines[0] = "# " + lines[0]
    elif setup.sometimes(0.2):
        lines.insert(0, "# Measured near Jülich")
    name = f"{setup.pick('table', 'table', 'böe', 'flight 7 no.')}{len(setup.files)}.{setup.pick('csv', 'csv', 'txt')}"
    byte_order_mark, line_end = setup.pick("", "", "\ufeff"), setup.pick("\n", "\n", "\r\n")
    setup.files[name] = byte_order_mark + line_end.join(lines) + setup.pick(line_end, "")
    return name
