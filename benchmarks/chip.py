"""A chip with any number of heat sources: a silicon die on paste and copper, in layers of flat bricks.

The elements are trilinear, and the material changes only from layer to layer. So each matrix is a sum of
Kronecker products of one-dimensional ones. Units are SI.
"""

import math

import numpy as np
from scipy import sparse

from lyapbench.arrays import Floats

_WIDTH = 0.012
_FILM_COEFFICIENT = 8000.0  # This cools the underside of the copper.
# From the bottom up: the thickness of each cell, its conductivity, and its heat capacity per volume.
_COPPER = [(thickness, 390.0, 3.45e6) for thickness in (8e-4, 6e-4, 4e-4, 2e-4)]
_PASTE = [(2.5e-5, 4.0, 2.0e6)] * 2
_SILICON = [(thickness, 130.0, 1.65e6) for thickness in (1.6e-4, 8e-5, 4e-5, 2e-5, 1e-5)]


def chip(sources: int, cells: int = 40) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
    """K, E and B on cells × cells × 11 bricks. Each source puts one watt on its own patch of the top."""
    thicknesses, conductivities, capacities = np.transpose(_COPPER + _PASTE + _SILICON)
    lengths = np.full(cells, _WIDTH / cells)
    mass, stiffness = _line_mass(lengths), _line_stiffness(1 / lengths)
    plane_mass = sparse.kron(mass, mass)
    plane_stiffness = sparse.kron(stiffness, mass) + sparse.kron(mass, stiffness)
    bottom, top = np.eye(len(thicknesses) + 1)[[0, -1]]
    through = _line_stiffness(conductivities / thicknesses) + _FILM_COEFFICIENT * sparse.diags_array(bottom)
    K = sparse.kron(plane_stiffness, _line_mass(conductivities * thicknesses)) + sparse.kron(
        plane_mass, through
    )
    E = sparse.kron(plane_mass, _line_mass(capacities * thicknesses))

    # The patches lie on a square grid, and each fills the middle of its own square.
    across = math.ceil(math.sqrt(sources))
    places = (np.arange(cells) + 0.5) / cells * across
    strips = [(np.floor(places) == strip) & (np.abs(places % 1 - 0.5) < 0.4) for strip in range(across)]
    shares = [np.convolve(strip / strip.sum(), [0.5, 0.5]) for strip in strips]
    patches = (np.kron(shares[source // across], shares[source % across]) for source in range(sources))
    return (
        sparse.csr_array(K),
        sparse.csr_array(E),
        np.column_stack([np.kron(patch, top) for patch in patches]),
    )


def _line_mass(weights: Floats) -> sparse.dia_array:
    diagonal = np.convolve(weights, [1 / 3, 1 / 3])
    return sparse.diags_array([weights / 6, diagonal, weights / 6], offsets=[-1, 0, 1])


def _line_stiffness(weights: Floats) -> sparse.dia_array:
    return sparse.diags_array([-weights, np.convolve(weights, [1.0, 1.0]), -weights], offsets=[-1, 0, 1])
