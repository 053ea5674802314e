"""The leading eigenvalue and eigenvector of next-generation matrices."""

import numpy as np
from jaxtyping import Float

_ROUNDS, _ITERATIONS = 6, 12
# An eigenvalue's error is about the square of its vector's.
_RESIDUAL = 1e-6


def spectral_radius(
    contacts: Float[np.ndarray, "group group"], spread: Float[np.ndarray, "*case group"]
) -> Float[np.ndarray, "*case"]:
    """The spectral radius of `contacts × diag(spread)` in each case, for symmetric contacts.

    Power iteration takes all cases through one matrix product, many times faster than an
    eigensolver. The few that it leaves unsettled go to one.
    """
    radius = np.full(spread.shape[:-1], np.nan).ravel()
    # With this root on both sides the matrix is symmetric, and has the same eigenvalues.
    roots = np.sqrt(np.maximum(spread, 0)).reshape(len(radius), -1)
    pending = np.flatnonzero(np.isfinite(roots).all(1))
    root = vector = roots[pending]
    with np.errstate(invalid="ignore", divide="ignore"):
        for _ in range(_ROUNDS):
            for _ in range(_ITERATIONS):
                vector = root * ((root * vector) @ contacts)
            vector = vector / np.linalg.norm(vector, axis=1, keepdims=True)
            image = root * ((root * vector) @ contacts)
            radius[pending] = value = (vector * image).sum(1)
            residual = np.linalg.norm(image - value[:, None] * vector, axis=1)
            left = ~(residual < _RESIDUAL * value)
            pending, root, vector = pending[left], root[left], image[left]
    radius[pending] = np.linalg.eigvalsh(root[:, :, None] * contacts * root[:, None, :])[:, -1]
    return radius.reshape(spread.shape[:-1])


def leading_vector(
    matrices: Float[np.ndarray, "case group group"],
) -> Float[np.ndarray, "case group"]:
    """Each matrix's right leading eigenvector, scaled to add up to 1."""
    values, vectors = np.linalg.eig(matrices)
    leading = np.abs(vectors[np.arange(len(values)), :, values.real.argmax(1)])
    return leading / leading.sum(1, keepdims=True)
