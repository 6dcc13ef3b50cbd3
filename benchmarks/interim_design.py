"""A five-look design with futility, against GEE fits of 500 patients."""

from common import TAU, record, timed, trial

import pseudoreg as pr


def main():
    formula, data = trial(500)
    gee = min(timed(lambda: pr.rmst(formula, data, tau=TAU).fit())[0] for _ in range(30))
    rows = []
    for binding in (False, True):
        # Each has fractions of its own, so that nothing is remembered from the last.
        seconds = min(
            timed(
                lambda k=k, binding=binding: pr.sequential.Design(
                    [0.2 + k / 1000, 0.4, 0.6, 0.8, 1], futility="obrien_fleming", binding=binding
                )
            )[0]
            for k in range(10)
        )
        rows.append({"futility": "binding" if binding else "not binding", "seconds": seconds, "ratio": seconds / gee})
    record("interim_design", rows)


if __name__ == "__main__":
    main()
