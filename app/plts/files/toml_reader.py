"""A design or a scenario, written as TOML."""

import json
import tomllib
from typing import Any

from plts.errors import InvalidInput


def read_keys(data: bytes, name: str, *, or_json: bool = False) -> dict[str, Any]:
    try:
        text = data.decode("utf-8-sig")
        is_json = or_json and text.lstrip().startswith("{")
        keys: dict[str, Any] = json.loads(text) if is_json else tomllib.loads(text)
    except UnicodeDecodeError:
        cause = "is not UTF-8 text: save it as UTF-8"
    except tomllib.TOMLDecodeError as error:
        cause = f"is not valid TOML: {error}"
    except json.JSONDecodeError as error:
        cause = f"is not valid JSON: {error}"
    except RecursionError:
        cause = "nests its brackets too deeply to be read"
    except ValueError:
        cause = "holds a number with too many digits to be read"
    else:
        if _depth(keys) <= 20:
            return keys
        cause = "nests its brackets too deeply to be read"
    raise InvalidInput(f"{name} {cause}.", field="file")


def _depth(keys: object) -> int:
    depth, level = 0, [keys]
    while level := [
        inner
        for one in level
        if isinstance(one, dict | list)
        for inner in (one.values() if isinstance(one, dict) else one)
    ]:
        depth += 1
    return depth
