"""A pytest plugin that leaves the long tiers of tests out of a plain run.

Each tier has a marker, and a target in the Makefile. Its tests run if `-m` chooses them, or if their file is named.
"""

TIERS = {"platforms": "needs Docker, wine or SLURM, or installs into an empty environment"}


def pytest_configure(config):
    for name, meaning in TIERS.items():
        config.addinivalue_line("markers", f"{name}: {meaning}; `make test-{name}` runs these")


def pytest_report_header(config):
    if not config.option.markexpr:
        return "left out unless their file is named: the tests of " + ", ".join(f"`make test-{name}`" for name in TIERS)


def pytest_collection_modifyitems(config, items):
    if config.option.markexpr:
        return
    named = {(config.invocation_params.dir / argument.partition("::")[0]).resolve() for argument in config.args}
    kept, left_out = [], []
    for item in items:
        is_long = any(map(item.get_closest_marker, TIERS))
        (left_out if is_long and item.path.resolve() not in named else kept).append(item)
    config.hook.pytest_deselected(items=left_out)
    items[:] = kept
