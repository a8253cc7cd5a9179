# bin/python makes .venv on its first call.
PIP = bin/python -m pip install --quiet --disable-pip-version-check

.PHONY: test test-all lint sweep bench paper clouds turbulence shaft doc references tools

test: lint
	bin/python -m pytest -q -n 2 --dist worksteal -m "not slow" $(ARGS)

test-all: lint
	bin/python -m pytest -q -n 2 --dist worksteal $(ARGS)

lint: tools
	bin/python -m ruff check .
	bin/python -m ruff format --check .
	bin/python -m mypy

# COUNT set-ups from seed FIRST on; FAMILY=shaft picks one family. `make sweep FIRST=17 COUNT=1` keeps that one's directory.
sweep: tools
	cd tests && ../bin/python -m sweep $(FAMILY) $(or $(FIRST),0) $(COUNT)

tools:
	@bin/python -c "import hypothesis, mpmath, mypy, myst_parser, nbclient, ruff, xdist" 2>/dev/null || $(PIP) --editable ".[test,doc]"

# PARTS="lucky column" runs some; PENCIL=dir adds the Pencil Code. See doc/performance.md.
bench:
	@bin/python -m pip show --quiet PySDM 2>/dev/null || $(PIP) --editable ".[bench]"
	PENCIL="$(PENCIL)" bin/python -m bench $(PARTS)

# Into build/paper. FULL=1 gives approach I the paper's 1e10; DOC=1 refreshes doc/paper.md.
paper:
	bin/python -m paper $(if $(FULL),--full) $(if $(DOC),--update-doc)

clouds:
	bin/python -m paper.clouds

turbulence:
	bin/python -m paper.turbulence

shaft:
	bin/python -m paper.shaft

# The manual as a site, in build/site. It also brings the parameter page and the pinned interface up to date.
doc: tools
	bin/python -m mizzle.drivers.reference > doc/parameters.md
	bin/python tests/test_interface.py
	PYTHONPATH=. bin/python tests/combinations.py
	bin/python -m sphinx --quiet --fail-on-warning --conf-dir doc . build/site
	@echo "Open build/site/index.html"

references: tools
	bin/python tests/references.py $(SAMPLES)
