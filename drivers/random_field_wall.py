"""A concrete cantilever wall whose stiffness is a random field, solved by scikit-fem.

It needs the `fem` extra: pip install ".[fem]". The wall is 4 m long, 1 m deep and 0.2 m thick, in
plane stress, and its loaded end may sag 16 mm. Units: MN and m.

Expected: pf = 9.83e-4, within 2 %, by sampling the whole field in a separate finite-element code.
At the design point the wall is soft where it bends most, near the support.
"""

import numpy as np
import skfem
from skfem.helpers import ddot, sym_grad, trace

import relframe as rf

# The model
THICKNESS, POISSON, ALLOWED = 0.2, 0.2, 0.016

mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 4, 25), np.linspace(0, 1, 7))
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()), intorder=2)
clamped = basis.get_dofs(lambda x: x[0] == 0)
loaded = basis.get_dofs(lambda x: x[0] == 4).nodal["u^2"]  # the vertical freedoms of the free end
centres = mesh.p[:, mesh.t].mean(axis=1).T


@skfem.BilinearForm
def plane_stress(u, v, w):
    a, b = sym_grad(u), sym_grad(v)
    energy = (1 - POISSON) * ddot(a, b) + POISSON * trace(a) * trace(b)
    return THICKNESS * w.E / (1 - POISSON**2) * energy


def sag_margin(E, load):
    """E has a value for each element."""
    stiffness = plane_stress.assemble(basis, E=E[:, None])
    forces = basis.zeros()
    forces[loaded] = -load / len(loaded)
    displacements = skfem.solve(*skfem.condense(stiffness, forces, D=clamped))
    return ALLOWED + displacements[loaded].mean()


# The variables
problem = rf.Problem(
    variables={
        "E": rf.Field(rf.Lognormal(30e3, cov=0.2), centres, length=(1.5, 0.75), kernel="gaussian"),
        "load": rf.Lognormal(0.2, cov=0.1),
    },
    limit_state=sag_margin,
)

# The analysis
result = rf.analyze(problem, "auto", seed=1)
print(result)

rf.plot.field(result, "E").savefig("random_field_wall.png")
print("\nWrote random_field_wall.png")
