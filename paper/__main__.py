import argparse
import re
import shutil
from pathlib import Path

from paper import lucky_model, superdroplets
from paper.workshop import Workshop, with_tables

DOC = Path(__file__).parents[1] / "doc"


def update_doc(shop: Workshop) -> None:
    """Refresh the tables between the markers in doc/paper.md, and the figures that the docs show."""
    page = with_tables((DOC / "paper.md").read_text(), shop.tables)
    (DOC / "paper.md").write_text(page)
    for name in re.findall(r"figures/(fig\w+\.png)", page):
        shutil.copyfile(shop.folder / name, DOC / "figures" / name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Regenerate the paper's figures and tables.")
    parser.add_argument("--out", type=Path, default=Path("build/paper"))
    parser.add_argument("--full", action="store_true", help="1e10 realizations for approach I")
    parser.add_argument("--scale", type=float, default=1.0, help="multiply every number of realizations")
    parser.add_argument("--update-doc", action="store_true", help="copy the results into doc/paper.md")
    options = parser.parse_args()
    shop = Workshop(options.out, options.full, options.scale)
    superdroplets.outcomes(shop)
    benchmark = lucky_model.rate_variants(shop)
    lucky_model.approaches(shop, benchmark)
    lucky_model.jumps(shop)
    lucky_model.mixes(shop)
    superdroplets.columns(shop, lucky_model.exact_of(benchmark))
    if options.update_doc:
        update_doc(shop)
    print(f"The figures and tables.md are in {shop.folder}")
