"""MAT files of version 7 and 7.3, from dicts (structs), lists (cells) and tuples of dicts (arrays of structs)."""

import itertools

import h5py
import numpy as np
from scipy.io import savemat


def write_mat(file, version, **variables):
    if version == "7":
        savemat(file, {name: _for_scipy(value) for name, value in variables.items()}, long_field_names=True)
        return file
    with h5py.File(file, "w", userblock_size=512) as saved:
        names = map(str, itertools.count())
        for name, value in variables.items():
            _put(saved, name, value, saved.require_group("#refs#"), names)
    with file.open("r+b") as opened:
        opened.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return file


def _grid(cell):
    rows = cell if cell and isinstance(cell[0], list) else [cell]
    grid = np.empty((len(rows), len(rows[0])), object)
    for row, column in np.ndindex(grid.shape):
        grid[row, column] = rows[row][column]
    return grid


def _for_scipy(value):
    if isinstance(value, dict):
        return {name: _for_scipy(own) for name, own in value.items()}
    if isinstance(value, tuple):
        structs = np.empty((1, len(value)), [(name, object) for name in value[0]])
        for number, own in enumerate(value):
            structs[0, number] = tuple(map(_for_scipy, own.values()))
        return structs
    if isinstance(value, list):
        grid = _grid(value)
        for at in np.ndindex(grid.shape):
            grid[at] = _for_scipy(grid[at])
        return grid
    return value


def _put(group, name, value, store, names):
    def references(grid):
        found = [[_put(store, next(names), own, store, names).ref for own in column] for column in grid.T]
        return np.array(found, h5py.ref_dtype)

    value = value[0] if isinstance(value, tuple) and len(value) == 1 else value
    if isinstance(value, dict | tuple):
        item, kind = group.create_group(name), "struct"
        for field in value if isinstance(value, dict) else value[0]:
            if isinstance(value, dict):
                _put(item, field, value[field], store, names)
            else:
                cells = np.empty((1, len(value)), object)
                for number, own in enumerate(value):
                    cells[0, number] = own[field]
                item[field] = references(cells)
    elif isinstance(value, list):
        item, kind = group.create_dataset(name, data=references(_grid(value))), "cell"
    elif isinstance(value, str):
        item, kind = group.create_dataset(name, data=np.array([list(map(ord, value))], np.uint16).T), "char"
    elif not np.size(value):
        item, kind = group.create_dataset(name, data=np.zeros(2, np.uint64)), "double"
        item.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        item, kind = group.create_dataset(name, data=np.atleast_2d(value).astype(float).T), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item
