"""Records that no run has made, for the tests of the report."""

from msgspec import structs

from selfcal_benchmarks.results.records import record_of, sealed


def records(name, regrets, task="t", version=1, budget=100, **agent):
    """Made-up runs, one for each seed; `None` is a failure."""
    spec = {
        "suite": "s",
        "version": version,
        "name": task,
        "env": "SurfaceCalib-v0",
        "args": {},
        "budget": budget,
    }
    scores = {"gap_closed": 0.5, "oracle_rate": 0.01, "shots_to_90": None, "shots_to_97": None}
    return [
        sealed(
            {
                "task": spec,
                "agent": {"name": name, "source": name, "settings": {}, "version": 1, **agent},
                "seed": seed,
                "error": "<i>broke</i>" if regret is None else None,
                "scores": None if regret is None else {**scores, "regret": regret, "deployed_regret": regret},
                "curve": {"shots": [0, 100], "rate": [0.05, 0.02], "fixed_rate": [0.05, 0.05]},
            }
        )
        for seed, regret in enumerate(each if each is None else float(each) for each in regrets)
    ]


def changed(runs, **parts):
    """The same runs, with more in these parts of each."""

    def merged(stored):
        return {
            name: stored.get(name, {}) | part if isinstance(part, dict) else part
            for name, part in parts.items()
        }

    return [sealed(run.stored | merged(run.stored)) for run in runs]


def on_suite(jobs, regret=lambda job: 0.5, **scores):
    """A record for each of these jobs. Each score is a function of the job."""

    def outcome(job):
        plain = records("", [regret(job)])[0].outcome
        return structs.replace(
            plain, scores=plain.scores | {name: score(job) for name, score in scores.items()}
        )

    return [record_of(job, outcome(job), {}) for job in jobs]


def grid(name, regret, distances=(3, 5), drifts=("step", "walk"), seeds=2, **agent):
    """Runs on every pair of a distance and a drift; `regret` is a function of those and the seed."""
    return [
        run
        for d in distances
        for drift in drifts
        for run in changed(
            records(name, [regret(d, drift, seed) for seed in range(seeds)], f"d={d} {drift}", **agent),
            task={"args": {"distance": d, "drift": drift}},
        )
    ]
