"""JSON for the outside world."""

import orjson


def encoded(document: object) -> bytes:
    """A forecast's figures may be numpy's numbers, which orjson refuses by default."""
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)
