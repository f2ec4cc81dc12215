"""Does the plan meet its target in simulation, and would any candidate at 2/3 of its cost?"""

from common import show, system

from qiskit_avgdrift import estimate_errors, plan

TARGET = 1e-3


def check(name, reach):
    terms = system(name)
    time = reach / terms.l1_norm
    result = plan(terms, time, TARGET)

    def measured(each, steps, draws):
        sampling = each.synthesis.sampling
        errors = estimate_errors(
            each.decomposition, time, steps, 2, draws, sampling, seed=1, mean_signal="sampled"
        )
        return errors.infidelity / TARGET

    cheaper = [
        (each, int(each.num_steps * result.best.cost / 1.5 / each.cost))
        for each in result.candidates
    ]
    rival = min((measured(each, steps, 4) for each, steps in cheaper if steps), default=None)
    best = result.best
    return (
        name,
        reach,
        best.name.split(" (")[0],
        round(best.cost),
        measured(best, best.num_steps, 16),
        rival,
    )


header = ("system", "t lambda", "choice", "Rz depth", "error / target", "least at 2/3 the cost")
names = ("LiH", "H2O", "syk:8", "heisenberg:14", "hubbard:2x3")
show(header, (check(name, reach) for name in names for reach in (1, 30)))
