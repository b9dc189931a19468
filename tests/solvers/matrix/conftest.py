import hashlib

import pytest

from pensopt.solvers.matrix.reference_solver import ReferenceSolver

_ANSWERS = {}


def _digest(program):
    matrix = program.matrix
    arrays = [matrix.data, matrix.indices, matrix.indptr, program.row_lower, program.row_upper]
    arrays += [program.lower, program.upper, program.integer, program.unit, program.switch_rows]
    return hashlib.sha256(b"|".join(array.tobytes() for array in arrays)).digest()


@pytest.fixture
def shared_feasibility_tests(monkeypatch):
    """Has the reference solver settle each system of rows only once.

    The search for a conflict asks the same questions, whichever solver failed on the program.
    """
    ask = ReferenceSolver.solves_to_feasible_point

    def ask_once(reference, program):
        key = _digest(program)
        if _ANSWERS.get(key) is None:
            _ANSWERS[key] = ask(reference, program)
        return _ANSWERS[key]

    monkeypatch.setattr(ReferenceSolver, "solves_to_feasible_point", ask_once)
