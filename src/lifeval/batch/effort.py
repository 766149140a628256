"""How much work a job's rows are."""

from lifeval.job.models import Job


def effort_of(job: Job) -> float:
    """The work on each row, where a plain valuation is 1."""
    trials = job.simulation.trials if job.simulation else 0
    return 1 + len(job.sensitivities) / 2 + trials / 40
