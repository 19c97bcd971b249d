"""`simstudy run`, which starts its workers before anything slow is imported."""

from argparse import Namespace
from contextlib import nullcontext

from ..execution.allocation import default_jobs
from ..execution.workers import head_start


def _likely_jobs(options: Namespace) -> int:
    """Guess the number of local workers from the command line alone."""
    given = dict(text.partition("=")[::2] for text in options.overrides)
    if (
        options.cfg
        or options.dry_run
        or options.config_dir
        or options.config_name
        or "backend" in given
    ):
        return 1
    jobs = given.get("jobs", "")
    return min(int(jobs), default_jobs()) if jobs.isdecimal() else default_jobs()


def run(options: Namespace) -> None:
    """Run a study, and print its tables."""
    jobs = _likely_jobs(options)
    with head_start(jobs) if jobs > 1 else nullcontext():
        from . import studies

        request = studies.read_request(options)
    if request:
        (studies.dry_run if options.dry_run else studies.run)(request)
