"""Results with each long array of derivatives as one entry, for a terminal or a notebook."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

LONGEST_LISTED = 12
Entry = Mapping[str, Any]
_COMPONENT = re.compile(r"(.+?)(?:_\d+){1,2}")


def long_arrays(names: Iterable[str]) -> dict[str, list[str]]:
    """The names of the components of each array that is too long to list."""
    found: dict[str, list[str]] = {}
    for name in names:
        if match := _COMPONENT.fullmatch(name):
            found.setdefault(match[1], []).append(name)
    return {array: parts for array, parts in found.items() if len(parts) > LONGEST_LISTED}


def summarised(outputs: Entry) -> dict[str, Any]:
    """An array's entry has the `span` of its values, and the largest standard error."""
    found = {}
    for name, output in outputs.items():
        gradient, arrays = {}, long_arrays(output["gradient"])
        firsts = {parts[0]: array for array, parts in arrays.items()}
        hidden = {part for parts in arrays.values() for part in parts}
        for key, entry in output["gradient"].items():
            if key in firsts:
                parts = [output["gradient"][part] for part in arrays[firsts[key]]]
                gradient[f"{firsts[key]} ({len(parts)})"] = _joined(parts)
            elif key not in hidden:
                gradient[key] = entry
        found[name] = {**output, "gradient": gradient}
    return found


def _joined(entries: Sequence[Entry]) -> Entry:
    first = entries[0]
    if "value" not in first and "applies" not in first:  # A comparison, by method.
        return {method: _joined([e[method] for e in entries if method in e]) for method in first}
    if refused := [entry for entry in entries if not entry.get("applies", True)]:
        return refused[0]
    values = [entry["value"] for entry in entries]
    joined = {
        **first,
        "span": (min(values), max(values)),
        "stderr": max(e["stderr"] for e in entries),
    }
    for key in first.keys() & {"method", "validity"}:
        joined[key] = ", ".join(dict.fromkeys(entry[key] for entry in entries))
    if "variance" in first:
        joined["variance"] = sum(entry["variance"] for entry in entries)
        slowness = sum(1 / entry["efficiency"] for entry in entries if entry["efficiency"])
        joined["efficiency"] = 1 / slowness if slowness else first["efficiency"]
        joined["warnings"] = list(dict.fromkeys(w for e in entries for w in e["warnings"]))[:3]
    return joined
