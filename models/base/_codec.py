"""A model's arguments as JSON and plain arrays, so that a saved fit needs no pickle."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


def encode(value: Any, name: str, arrays: dict[str, xr.Variable]) -> Any:
    """A JSON description of ``value``. Its numeric arrays go into ``arrays``, named from ``name``."""

    def inner(part: Any, suffix: object) -> Any:
        return encode(part, f"{name}.{suffix}", arrays)

    match value:
        case None | bool() | int() | float() | str():
            return value
        case pd.Timestamp():
            return {"timestamp": value.isoformat()}
        case np.generic():
            return inner(value.item(), 0)
        case np.ndarray() if value.dtype.kind in "biufmM":
            stored = value.view("int64") if value.dtype.kind in "mM" else value
            arrays[name] = xr.Variable([f"{name}.dim{i}" for i in range(value.ndim)], stored)
            return {"array": name, "dtype": value.dtype.str}
        case np.ndarray():
            items = [None if item is pd.NA else inner(item, i) for i, item in enumerate(value.flat)]
            return {"objects": items, "shape": value.shape, "text": value.dtype.kind == "U"}
        case pd.RangeIndex():
            return {"range": [value.start, value.stop, value.step], "name": inner(value.name, "name")}
        case pd.DatetimeIndex() if value.tz is not None:
            # A fixed offset such as "UTC+01:00" and a zone's name both read back.
            return {"zoned": inner(value.tz_convert(None), "utc"), "zone": str(value.tz)}
        case pd.MultiIndex():
            return {"levels": [inner(value.get_level_values(i), i) for i in range(value.nlevels)]}
        case pd.Index():
            return {"index": inner(value.to_numpy(), "values"), "name": inner(value.name, "name")}
        case pd.Series():
            return {"series": inner(pd.Index(value), "values"), "rows": inner(value.index, "rows")}
        case pd.DataFrame():
            columns = [inner(pd.Index(value.iloc[:, j]), j) for j in range(value.shape[1])]
            return {
                "frame": columns,
                "rows": inner(value.index, "rows"),
                "columns": inner(value.columns, "names"),
            }
        case xr.Dataset():
            parts = [
                {k: (v.dims, v.to_numpy(), v.attrs) for k, v in p.items()} for p in (value, value.coords)
            ]
            return {"dataset": inner([*parts, value.attrs], "parts")}
        case Mapping():
            keys = [k if isinstance(k, str) and k.isidentifier() else i for i, k in enumerate(value)]
            pairs = zip(value.items(), keys, strict=True)
            return {"mapping": [[inner(key, f"{at}.key"), inner(item, at)] for (key, item), at in pairs]}
        case list():
            return [inner(item, i) for i, item in enumerate(value)]
        case tuple():
            return {"tuple": inner(list(value), "items")}
    raise ValueError(f"Cannot save {name}, of type {type(value).__name__}. Use numbers or text.")


def decode(spec: Any, arrays: xr.Dataset) -> Any:
    """The inverse of :func:`encode`."""

    def inner(part: Any) -> Any:
        return decode(part, arrays)

    match spec:
        case list():
            return [inner(item) for item in spec]
        case {"timestamp": text}:
            return pd.Timestamp(text)
        case {"array": name, "dtype": dtype}:
            return arrays[name].to_numpy().astype(dtype)
        case {"objects": items, "shape": shape, "text": text}:
            objects = np.fromiter(inner(items), dtype=object, count=len(items)).reshape(shape)
            return objects.astype(str) if text else objects
        case {"range": limits, "name": name}:
            return pd.RangeIndex(*limits, name=inner(name))
        case {"zoned": utc, "zone": zone}:
            return inner(utc).tz_localize("UTC").tz_convert(zone)
        case {"levels": levels}:
            return pd.MultiIndex.from_arrays(inner(levels))
        case {"index": values, "name": name}:
            return pd.Index(inner(values), name=inner(name))
        case {"series": values, "rows": rows}:
            return inner(values).to_series(index=inner(rows))
        case {"frame": columns, "rows": rows, "columns": names}:
            return pd.DataFrame(dict(enumerate(inner(columns))), index=inner(rows)).set_axis(
                inner(names), axis=1
            )
        case {"dataset": parts}:
            return xr.Dataset(*inner(parts))
        case {"mapping": pairs}:
            return dict(inner(pairs))
        case {"tuple": items}:
            return tuple(inner(items))
    return spec
