"""A reader for what no pattern can give: it gets an evaluation's folder."""

import numpy as np


def von_mises(folder):
    """The highest equivalent stress in each element, from the table of stresses in job.dat."""
    table = (folder / "job.dat").read_text().split(" stresses (")[-1].split("\n\n")[1]
    element, _, xx, yy, zz, xy, xz, yz = np.loadtxt(table.splitlines(), unpack=True)
    stress = np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * (xy**2 + xz**2 + yz**2))
    return [stress[element == number].max() for number in np.unique(element)]
