"""Forecasts a fluctuating series from its own past, and watches it for a change.

docs/methods-streams.md describes the method. To read the code, follow the readings:

    forecaster     takes them, and answers
      buffer       keeps them as `rows`: the latest in `loose_rows`, and the others by `packing`;
                   with `history`, `refit_policy` and `frozen`
      model        is fitted now and then
        record       applies `cleaning`, `scales`, `cycles` (on the `local_clock`), `drivers` and
                     `changes`, and cuts windows (`window_spec`, `features`)
        path_model   expands them (`regression` or `autoregression`), and keeps a `residual_pool`
      present      reads the latest window, and weighs the changes
      simulator    adds their `effects`, has paths drawn (`drawing`, `parzen`) against the
                   `reachable` limits, and continues them by the `tail`
      explanation  names the reason; `fan` gives the spread of values; `cache` saves a fit

The loops of an estimate are compiled, by `monitord.compiled`. Tuned constants are in `priors`.
"""

from collections.abc import Sequence

from monitord.forecast.contract import Learner, Run, Task
from monitord.forecast.fluctuating.forecaster import FluctuatingLearner


def learn(task: Task, history: Sequence[Run]) -> Learner:
    return FluctuatingLearner(task, history)
