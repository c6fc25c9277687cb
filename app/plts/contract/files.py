"""The options and the reply of an import."""

from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
