"""What values show of themselves, in a notebook above all. See `labctl.values.views`."""

from labctl.catalogue.labels import Identity
from labctl.values.results import Results


def label(value: Results) -> str:
    return Identity.of(value).label
