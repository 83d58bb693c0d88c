"""A square plate in plane stress under uniform tension, by scikit-fem."""

import numpy as np
from skfem import Basis, BilinearForm, ElementQuad1, ElementVector, LinearForm, MeshQuad, condense, solve
from skfem.helpers import ddot, sym_grad, trace

CELLS, POISSON = 8, 0.3
MESH = MeshQuad.init_tensor(*[np.linspace(0, 1, CELLS + 1)] * 2)
BASIS = Basis(MESH, ElementVector(ElementQuad1()))
#: The field's cell for each element. The field numbers its cells with y running fastest.
CELL = np.ravel_multi_index(tuple((MESH.p[:, MESH.t].mean(axis=1) * CELLS).astype(int)), (CELLS, CELLS))
PULL = LinearForm(lambda v, w: v[0]).assemble(BASIS.boundary(lambda x: x[0] == 1))
HELD = np.append(BASIS.get_dofs(lambda x: x[0] == 0).nodal["u^1"], BASIS.nodal_dofs[1, 0])


@BilinearForm
def stiffness(u, v, w):
    a, b = sym_grad(u), sym_grad(v)
    return w["modulus"] / (1 - POISSON**2) * ((1 - POISSON) * ddot(a, b) + POISSON * trace(a) * trace(b))


def elongation(E, stress):
    """Return the mean displacement of the loaded edge, for one sample of the field E."""
    matrix = stiffness.assemble(BASIS, modulus=np.broadcast_to(E[CELL, None], BASIS.dx.shape).copy())
    return PULL @ solve(*condense(matrix, stress * PULL, D=HELD))
